// What a hostile client does to its own hub. Each attack is bounded, and checks that the server met it.
import assert from "node:assert/strict";
import { windowKey } from "../../protocol/lists.ts";
import { HostileSocket } from "./hostile_socket.ts";

export const PILE_ITEMS = 10_000;

/** Just under 1 MiB as text, and twenty times that once it is parsed. */
const TINY_OBJECTS = `[${Array(330_000).fill("{}")}]`;
const FLOOD_FRAMES = 16;
const BURST_FRAMES = 8;
const PING = '{"type":"ping"}';

const times = (length, make) => Array.from({ length }, (_, i) => make(i));
const dispatch = (id, action, params) =>
  `{"type":"dispatch","id":${id},"action":"${action}","params":${params}}`;
const met = (socket, condition, what) => assert.ok(condition, `${what}: ${JSON.stringify(socket.heard)}`);

/** Replies that are never acknowledged use up the send limit, so that all later actions have to wait. */
async function block(socket, channel) {
  await socket.greet(channel);
  for (const id of [1, 2]) {
    await socket.ask(dispatch(id, "/echo", `"${"x".repeat(600_000)}"`), "reply", channel);
  }
}

/** Sends `frameOf(id)` to blocked channels in turn, until the actions would take more than the server's heap. */
async function flood(scene, channels, frameOf) {
  using socket = await HostileSocket.open(scene, { acknowledges: false });
  for (const channel of channels) await block(socket, channel);
  const replies = socket.count("reply");
  for (let i = 0; i < FLOOD_FRAMES; i++) {
    socket.send(frameOf(3 + Math.floor(i / channels.length)), channels[i % channels.length]);
    // A new channel's answer shows that the server has read this far.
    if (i % BURST_FRAMES === BURST_FRAMES - 1) await socket.greet(`probe${i}`);
  }
  met(socket, replies > 0 && socket.sentBytes > FLOOD_FRAMES / 2 * TINY_OBJECTS.length, "the flood was sent");
  met(socket, socket.count("reply") === replies, "none of its actions could run");
}

/** Each channel alone stays within what a session may have waiting. */
function manyChannels(scene, random) {
  const channels = times(4 + random.below(5), (i) => `c${i}`);
  return flood(scene, channels, (id) => dispatch(id, "/echo", TINY_OBJECTS));
}

/** A server that shares a frame's size out among its messages takes the huge one for a small one. */
function hugeAmongSmall(scene, random) {
  return flood(scene, ["c"], (id) => {
    const messages = times(100, () => '{"type":"ack","id":"0"}');
    messages[random.below(messages.length)] = dispatch(id, "/echo", TINY_OBJECTS);
    return `[${messages}]`;
  });
}

async function overlappingWindows(scene, random) {
  using socket = await HostileSocket.open(scene, { acknowledges: true });
  await socket.greet();
  const count = 200 + random.below(200);
  socket.send(times(count, (i) => {
    const key = windowKey("/pile", { size: PILE_ITEMS - i, fromEnd: true });
    return { type: "subscribeTo", key, sub: i + 1 };
  }));
  const answers = () => socket.count("subscribed") + socket.count("error");
  await socket.until(() => answers() >= count);
  for (const id of [1, 2, 3]) await socket.ask(dispatch(id, "/pile", "[1,10]"), "reply");
  met(socket, answers() >= count, "each window was opened or refused");
  met(socket, socket.count("update") > 3 && socket.count("reply") === 3, "windows saw the appends");
}

async function malformedFrames(scene, random) {
  const whole = dispatch(1, "/echo", '{"a":[1,2,3]}');
  const frames = [
    () => whole.slice(0, 1 + random.below(whole.length - 1)),
    () => Uint8Array.from(times(1 + random.below(2000), () => random.below(256))),
    () => "[".repeat(1 + random.below(100_000)),
    () => "[".repeat(20_000) + "]".repeat(20_000),
    () => random.pick(["null", "7", '"text"', "{}", '{"type":7}', '{"type":"__proto__"}', "\0", "#"]),
    () => ({ type: "dispatch", id: random.pick([0, -1, 1.5, 1e300, "1", null]), action: "/echo" }),
    () => ({ type: "subscribeTo", key: random.pick([7, null, {}, "/_last:9/pile\t[", "/".repeat(5000)]) }),
  ];
  let refused = 0;
  for (let round = 0; round < 4; round++) {
    using socket = await HostileSocket.open(scene, { acknowledges: true });
    await socket.greet();
    for (let i = 0; i < 50; i++) socket.send(random.pick(frames)());
    socket.send("x".repeat(2 ** 20 + 1));
    await socket.ask(PING, "pong");
    refused += socket.count("error") + socket.count("close");
  }
  assert.ok(refused >= 4, "malformed frames were refused");
}

async function churn(scene, random) {
  using socket = await HostileSocket.open(scene, { acknowledges: true });
  await socket.greet();
  const anyWindow = () => windowKey("/pile", { size: 1 + random.below(PILE_ITEMS), fromEnd: random() < 0.5 });
  for (let round = 0, sub = 0; round < 10; round++) {
    // This one lasts long enough to be read and sent. The others end in the frame that they begin in.
    const held = anyWindow();
    await socket.ask({ type: "subscribeTo", key: held }, "update");
    const pairs = times(100, () => {
      const key = random.pick([anyWindow(), `/any/${random.below(1000)}`, "/views/total"]);
      return [{ type: "subscribeTo", key, sub: ++sub }, { type: "unsubscribeFrom", key }];
    });
    socket.send([...pairs.flat(), { type: "unsubscribeFrom", key: held }]);
    await socket.ask(dispatch(round + 1, "/pile", "[1,10]"), "reply");
  }
  met(socket, socket.count("subscribed") >= 100 && socket.count("update") > 0, "subscriptions came and went");
}

export const ATTACKS = [manyChannels, hugeAmongSmall, overlappingWindows, malformedFrames, churn];
