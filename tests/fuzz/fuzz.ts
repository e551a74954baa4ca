import assert from "node:assert/strict";
import { request as httpRequest } from "node:http";
import { UplinkError } from "../../client.ts";
import { applyPatch, share } from "../../protocol/patch.ts";
import { Server } from "../harness/servers.ts";
import { follow, Scene } from "../harness/suite.ts";
import { seededRandom, until } from "../harness/wait.ts";

const KEYS = [
  "/ping",
  "/list",
  "/any/x",
  "/chat",
  "/here",
  "/echo",
  "/zod",
  "/secret",
  "/users/ada",
  "/whoami/%",
];
const NAMES = [
  "__proto__",
  "constructor",
  "prototype",
  "toString",
  "polluted",
  "length",
  "-",
  "0",
  "a",
  "then",
];
const ATOMS = [
  null,
  true,
  0,
  1,
  2,
  -1,
  1.5,
  2 ** 53,
  "",
  "\0",
  "\ud800",
  "😀",
  "%",
  "%E0%A4",
  "..",
  ...KEYS,
  ...NAMES,
];
const TYPES =
  "handshake dispatch subscribeTo unsubscribeFrom listenTo unlistenFrom join leave answer renew ack ping"
    .split(" ");
const FIELDS =
  "guid credentials protocol attempt session epoch cursor acked stores events id action params bytes"
    .concat(" key eventName value version result error").split(" ");
const SEGMENTS = [
  "ping",
  "any",
  "echo",
  "zod",
  "_poll",
  "_send",
  "_socket",
  "",
  ".",
  "%2e%2e",
  "%",
  "%00",
  "%ff",
  ...NAMES,
];
const HEADERS = [
  "Origin",
  "Authorization",
  "Idempotency-Key",
  "If-None-Match",
  "Uplink-Credentials",
  "Content-Type",
];

function generators(seed) {
  const random = seededRandom(seed);
  const times = (most, make) => Array.from({ length: random.below(most + 1) }, make);
  const junk = (depth = 3) => {
    const roll = depth > 0 ? random() : 0;
    if (roll < 0.6) return random.pick(ATOMS);
    if (roll < 0.8) return times(3, () => junk(depth - 1));
    return Object.fromEntries(times(3, () => [random.pick([...NAMES, ...KEYS]), junk(depth - 1)]));
  };
  const damage = (text) => {
    if (random() < 0.8) return text;
    const at = random.below(text.length);
    return text.slice(0, at) + random.pick(["", '"', "{", "]", "\\", "\n", "#a ", "1e999"]) +
      text.slice(at + random.below(4));
  };
  let id = 0;
  // Mostly right, so that it gets past the first check.
  const message = (type = random.pick(TYPES)) => ({
    type,
    ...type === "handshake" ? { guid: `g${random.below(5)}` } : { id: ++id, action: random.pick(KEYS) },
    [random.pick(["key", "eventName"])]: random.pick(KEYS),
    ...Object.fromEntries(times(3, () => [random.pick(FIELDS), junk()])),
  });
  const frame = (type) =>
    damage(
      random.pick(["", "", "", "", "#a "]) +
        JSON.stringify(type || random() < 0.7 ? message(type) : times(5, () => message())),
    );
  return { random, times, junk, damage, frame };
}

/** Sends nonsense by socket and by request, while a well-behaved client counts beside it. */
export async function fuzzServer(runtime, seed, rounds) {
  const { random, times, junk, damage, frame } = generators(seed);
  await using server = await new Server(runtime).start();
  await using scene = new Scene(server);
  const healthy = scene.client();
  const seen = await follow(healthy, "/any/healthy");

  const request = () =>
    new Promise((resolve, reject) => {
      const path = `/uplink/${times(3, () => random.pick(SEGMENTS)).join("/")}?hub=${scene.hub}`;
      const headers = Object.fromEntries(times(2, () => [random.pick(HEADERS), random.pick(SEGMENTS)]));
      const method = random.pick(["GET", "POST", "POST", "PUT", "HEAD", "OPTIONS"]);
      const options = {
        host: "127.0.0.1",
        port: server.port,
        path,
        method,
        headers,
        timeout: 20_000,
        agent: false,
      };
      httpRequest(options, (response) => {
        response.resume();
        if (response.statusCode < 500) resolve();
        else reject(new Error(`${response.statusCode} for ${method} ${path} ${JSON.stringify(headers)}`));
      }).on("error", reject).on("timeout", () => reject(new Error(`${method} ${path} hung`)))
        .end(method === "POST" ? damage(JSON.stringify(junk())) : undefined);
    });

  for (let round = 1; round <= rounds; round++) {
    const socket = await scene.wire(random() < 0.6 ? {} : null);
    for (const text of [frame("handshake"), ...times(20, () => frame())]) socket.send(text);
    socket.send({ type: "ping", last: true });
    await until(() => socket.closed || socket.frames.some((text) => /"(pong|close)"/.test(text)));
    for (let i = 0; i < 4; i++) await request();
    await healthy.dispatch("/set", { "/any/healthy": round });
    assert.equal(seen.at(-1), round);
    assert.doesNotMatch(socket.frames.join(), /"code":"(internal|unavailable)"/, await errors(scene));
    socket.socket.close();
    scene.cleanups.pop();
  }
  assert.deepEqual([healthy.saw("close"), await errors(scene)], [[], ""]);
  assert.deepEqual(await scene.host.observed("pollution"), []);
}

async function errors(scene) {
  return (await scene.host.observed("errors")).map(({ message }) => message).join("\n");
}

/** A patch either applies or is refused, and touches nothing but its result. */
export function fuzzPatches(seed, rounds) {
  const { random, times, junk } = generators(seed);
  const builtIns = () => [Object, Array, Function].map((type) => Reflect.ownKeys(type.prototype).length);
  const before = builtIns();
  let applied = 0;
  for (let round = 0; round < rounds; round++) {
    const value = share(undefined, junk());
    const text = JSON.stringify(value);
    const patch = times(3, () => ({
      op: random.pick(["add", "add", "remove", "replace", "move"]),
      path: times(3, () => "/" + random.pick(NAMES)).join(""),
      value: junk(),
    }));
    try {
      const result = applyPatch(value, patch);
      assert.deepEqual(JSON.parse(JSON.stringify(result)), result);
      applied += patch.length;
    } catch (error) {
      if (!(error instanceof UplinkError)) throw error;
    }
    assert.equal(JSON.stringify(value), text);
  }
  assert.ok(applied > rounds / 100, "the fuzz reaches past the checks");
  assert.deepEqual(builtIns(), before);
}
