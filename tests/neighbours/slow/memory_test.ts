// What waits for one link, and what loaded hubs weigh.
import assert from "node:assert/strict";
import { PING, PONG } from "../../../protocol/messages.ts";
import { ROOT } from "../../../scripts/bundle.ts";
import { run } from "../../../scripts/processes.ts";
import { suite } from "../../harness/suite.ts";
import { becomes, until } from "../../harness/wait.ts";

const SMALL_HEAP = "--v8-flags=--max-old-space-size=160";
const { onEachRuntime, onDeno } = suite({}, (runtime) => runtime === "deno" ? { flags: [SMALL_HEAP] } : {});

/** A megabyte of text that is over twenty once it is parsed. */
const OBJECTS = JSON.stringify(Array(330_000).fill({}));
const dispatch = (id, action, params) =>
  `{"type":"dispatch","id":${id},"action":"${action}","params":${params}}`;

/** Resolves once the hub has read all that was sent. A channel with no handshake is refused at once. */
async function roundTrip(wire) {
  const channel = `#end${wire.frames.length} `;
  wire.send(`${channel}{}`);
  await until(() => wire.frames.includes(channel));
}

/** A socket whose channels never return a mark, so that their actions wait once two large replies are unread. */
async function stalledChannels(scene, count) {
  const wire = await scene.wire(null);
  const sent = (channel, text) =>
    wire.frames.some((frame) => frame.startsWith(`#${channel} `) && frame.includes(text));
  const channels = Array.from({ length: count }, (_, i) => `c${i}`);
  for (const channel of channels) {
    wire.send(`#${channel} ${JSON.stringify({ type: "handshake", protocol: 1, guid: crypto.randomUUID() })}`);
    for (const id of [1, 2]) wire.send(`#${channel} ${dispatch(id, "/echo", `"${"x".repeat(600_000)}"`)}`);
    await until(() => sent(channel, '"id":2'));
  }
  return { wire, channels, sent };
}

for (
  const [shape, toFrame] of [["alone", (text) => text], [
    "among small ones",
    (text) => `[${text}${',{"type":"ack"}'.repeat(500)}]`,
  ]]
) {
  onEachRuntime(
    `the channels of a link share a limit on actions that wait, each ${shape} in its frame`,
    async (scene) => {
      const { wire, channels, sent } = await stalledChannels(scene, 4);
      for (const channel of channels) {
        for (let id = 3; id <= 7; id++) wire.send(`#${channel} ${toFrame(dispatch(id, "/echo", OBJECTS))}`);
        await roundTrip(wire);
      }
      await until(() => sent("c3", "rate_limited"));
      assert.equal(sent("c0", "rate_limited"), false);
      assert.equal(await scene.client().dispatch("/ping"), 1);
    },
  );
}

onEachRuntime(
  "actions that cannot be kept as text count for the most that they could weigh",
  async (scene) => {
    const { wire, sent } = await stalledChannels(scene, 2);
    for (const id of [3, 4]) {
      wire.send(
        `#c0 ${dispatch(id, "/echo", `{"${`${id}`.repeat(900_000)}":1e999}`)}`,
      );
    }
    wire.send(`#c1 ${dispatch(3, "/echo", 1)}`);
    await until(() => sent("c1", "rate_limited"));
  },
);

onEachRuntime("an action that had to wait is refused for the same faults as any other", async (scene) => {
  const wire = await scene.wire();
  const deep = "[".repeat(200_000) + "]".repeat(200_000);
  const params = ["1e999", deep, '{"__proto__":-0.5,"a":"\\ud800"}'];
  const keyed = (id) => `{"type":"dispatch","id":${id},"action":"/echo","key":"${id}"}`;
  for (const [i, text] of params.entries()) wire.send(dispatch(1 + i, "/echo", text));
  // A keyed action is asynchronous, so those after it wait.
  wire.send(`[${[keyed(4), ...params.map((text, i) => dispatch(5 + i, "/echo", text))]}]`);
  await wire.next("reply", ({ id }) => id === 7);
  const outcomes = wire.all("reply").map(({ error, result }) => error?.code ?? JSON.stringify(result));
  assert.deepEqual(outcomes.slice(4), outcomes.slice(0, 3));
  assert.deepEqual(outcomes.slice(0, 2), ["not_json", "too_deep"]);
});

onDeno("the channels of a link prepare only a few heavy actions at a time", async (scene) => {
  const wire = await scene.wire(null);
  for (let i = 0; i < 8; i++) {
    wire.send(`#c${i} ${JSON.stringify({ type: "handshake", guid: crypto.randomUUID() })}`);
    await until(() => wire.frames.some((frame) => frame.startsWith(`#c${i} `)));
  }
  for (let i = 0; i < 8; i++) {
    wire.send(`#c${i} ${dispatch(1, "/gated", OBJECTS)}`);
  }
  wire.send(`#c7 ${PING}`);
  await until(() => wire.frames.includes(`#c7 ${PONG}`));
  assert.equal(await scene.client().dispatch("/ping"), 1);
});

Deno.test("hubs leave memory before they fill the heap, with no limit set", () =>
  run([Deno.execPath(), "run", "-A", "--no-check", SMALL_HEAP, "tests/neighbours/fixture/many_hubs.ts"], {
    cwd: ROOT,
  }));

onEachRuntime(
  "a burst of large frames is read to its end, also after its socket has closed",
  async (scene) => {
    const wire = await scene.wire();
    await wire.next("handshake-ack");
    for (let id = 1; id <= 12; id++) wire.send(dispatch(id, "/ping", `"${"x".repeat(300_000)}"`));
    wire.socket.close();
    await becomes(() => scene.host.get("/ping"), { counter: 12 });
  },
);
