// A proxy answers 413 to a frame that is not an action. The transport is a stub that reports it.
import assert from "node:assert/strict";
import { Uplink, UplinkError } from "../../client.ts";
import { PING } from "../../protocol/messages.ts";
import { until } from "../harness/wait.ts";

Deno.test("a ping that is refused as too large is an error only once the handshake has been sent", async () => {
  const [sent, errors] = [[], []];
  const credentials = Promise.withResolvers();
  let events;
  const stub = {
    transport: () => (_, given) => {
      events = given;
      return { send: (frame) => sent.push(JSON.parse(frame).type), close() {} };
    },
  };
  const url = "http://localhost/uplink";
  const client = new Uplink({ url, credentials: () => credentials.promise, plugins: [stub] });
  const refusePing = () => events.onTooLarge(PING, new UplinkError("too_large", "HTTP 413"));
  try {
    client.on("error", ({ code }) => errors.push(code));
    await until(() => sent.includes("ping"));
    refusePing();
    assert.deepEqual(errors, []);

    credentials.resolve("token");
    await until(() => sent.includes("handshake"));
    refusePing();
    assert.deepEqual(errors, ["too_large"]);
  } finally {
    client.close();
  }
});
