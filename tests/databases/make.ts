// Writes the fixture for the current format: `deno run -A tests/databases/make.ts`.
// A fixture of a released format is never made again, as it stands for what users have stored.
import { gzipSync } from "node:zlib";
import { FORMAT } from "../../server/hub/storage/database.ts";
import { Server } from "../harness/servers.ts";
import { Scene } from "../harness/suite.ts";

const CENTURY = 100 * 365 * 86_400_000;

await using server = await new Server("deno", { limits: { sessionMs: CENTURY, retentionMs: CENTURY } })
  .start();
await using scene = new Scene(server, "ws", "default");
const { host } = scene;

// Enough for a checkpoint, with a value in pieces.
await host.set("/any/text", { "é😀\0\ud800": ["\n", null, 1.5] });
await host.dispatch("/fill", ["/any/large", 350_000, "😀"]);
await host.set("/any/deleted", 1);
await host.dispatch("/delete", "/any/deleted");
await host.dispatch("/ping", null, { idempotencyKey: "once" });
for (let n = 0; n < 40; n++) await host.dispatch("/shout", [n, 20_000]);

// These stay in the log's tail: a session with data, subscriptions and receipts, patches and an event.
const socket = await scene.wire({
  guid: "kept",
  credentials: "ada",
  stores: { "/list": null },
  events: ["/chat"],
});
socket.send({ type: "dispatch", id: 1, action: "/visit" });
socket.send({ type: "dispatch", id: 2, action: "/append", params: "first ".repeat(20) });
await socket.next("reply", ({ id }) => id === 2);
await host.dispatch("/append", "second");
await host.emit("/chat", "missed");
await server.process.stop("SIGTERM");

const file = new URL(`format_${FORMAT}.sqlite.gz`, import.meta.url);
await Deno.writeFile(file, gzipSync(await Deno.readFile(`${server.data}/hub-default.sqlite`)), {
  createNew: true,
});
