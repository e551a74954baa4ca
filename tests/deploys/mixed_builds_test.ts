// Hubs that still run the build before a deploy.
import assert from "node:assert/strict";
import { failsWith } from "../harness/wait.ts";
import { Platform, URL_OF_APP } from "./platform/platform.ts";

const MINUTE = 60_000;

/** hub-2 stays on the older build, while hub-1 has the newer and sends it `messages`. */
async function sendAcrossBuilds(messages) {
  const platform = await Platform.start({ id: "older" });
  const { clock } = platform;
  const receiver = () => platform.hub("hub-2");
  await clock.finish(receiver().get("/notes"));
  await platform.deploy({ newer: true });
  await clock.finish(platform.hub().dispatch("/send", messages));
  const outcome = async () => ({
    notes: await clock.finish(receiver().get("/notes")),
    failed: (await clock.finish(receiver().scheduled({ status: "failed" }))).map(({ error }) => error.code),
  });
  return { platform, clock, outcome };
}

const UNFIT = {
  "an action that the hub lacks": "/added",
  "input that the hub's schema refuses": "/checked",
  "input that an asynchronous schema refuses": "/awaited",
};

for (const [what, name] of Object.entries(UNFIT)) {
  Deno.test(`a message with ${what} waits in order for the newer build`, async () => {
    const messages = [["/awaited", "short"], [name, "long"], ["/note", "last"]];
    const { platform, clock, outcome } = await sendAcrossBuilds(messages);
    await clock.pass(5 * MINUTE);
    assert.deepEqual(await outcome(), { notes: ["short"], failed: [] });
    assert.match(platform.errors[0].message, new RegExp(`"hub-2" runs another build.*"${name}"`));
    platform.object("hub-2").reset();
    await clock.pass(MINUTE);
    assert.deepEqual(await outcome(), { notes: ["short", "long", "last"], failed: [] });
  });
}

Deno.test("a destroyed hub's last message waits for the newer build too", async () => {
  const { platform, clock, outcome } = await sendAcrossBuilds([["/added", "farewell"]]);
  await clock.finish(platform.hub().dispatch("/leave"));
  await clock.pass(MINUTE);
  platform.object("hub-2").hibernate();
  await clock.pass(MINUTE);
  assert.deepEqual(await outcome(), { notes: ["farewell"], failed: [] });
});

Deno.test("a message that no build can run fails once the builds agree", async () => {
  const { platform, clock, outcome } = await sendAcrossBuilds([["/awaited", "wrong"], ["/note", "next"]]);
  await clock.pass(MINUTE);
  assert.deepEqual(await outcome(), { notes: [], failed: [] });
  platform.object("hub-2").hibernate();
  await clock.pass(MINUTE);
  assert.deepEqual(await outcome(), { notes: ["next"], failed: ["invalid"] });
});

Deno.test("after a rollback a waiting message fails, and those behind it run", async () => {
  const { platform, clock, outcome } = await sendAcrossBuilds([["/added", "lost"], ["/note", "next"]]);
  await clock.pass(MINUTE);
  assert.deepEqual(await outcome(), { notes: [], failed: [] });
  await platform.deploy({ id: "older" });
  platform.object().hibernate();
  await clock.pass(MINUTE);
  assert.deepEqual(await outcome(), { notes: ["next"], failed: ["not_found"] });
});

Deno.test("if the builds never agree, a message waits for an hour and then fails", async () => {
  const { clock, outcome } = await sendAcrossBuilds([["/added", "lost"], ["/note", "next"]]);
  await clock.pass(59 * MINUTE);
  assert.deepEqual(await outcome(), { notes: [], failed: [] });
  await clock.pass(2 * MINUTE);
  assert.deepEqual(await outcome(), { notes: ["next"], failed: ["not_found"] });
});

function follower(platform, key) {
  const seen = { values: [], retries: [], errors: [] };
  const source = { url: URL_OF_APP, hub: "hub-1", onRetry: ({ code }) => seen.retries.push(code) };
  platform.follow(
    source,
    key,
    (value) => seen.values.push(value),
    ({ code }) => seen.errors.push(code),
  );
  return seen;
}

for (const [release, name] of [["today", "an older build"], ["released", "0.2.0"]]) {
  Deno.test(`a follower of a key that is new, or newly public, waits for a hub of ${name}`, async () => {
    const platform = await Platform.start({ release });
    const { clock } = platform;
    await clock.finish(platform.fetch(new Request(`${URL_OF_APP}/_follow/lots/1?hub=hub-1`)));
    await clock.finish(platform.client({ credentials: "fan" }).fetch("/private"));
    await platform.deploy({ newer: true });
    const followers = ["/news", "/private"].map((key) => follower(platform, key));
    await clock.until(() => followers.every(({ retries, errors }) => retries.length + errors.length > 0));
    assert.deepEqual(followers.map(({ retries }) => retries[0]), ["unavailable", "unavailable"]);
    platform.object().hibernate();
    await clock.until(() => followers.every(({ values }) => values.length > 0));
    assert.deepEqual(followers.map(({ values }) => values), [["fresh"], ["now public"]]);
  });
}

Deno.test("a key that the Worker lacks, and a view's own refusal, still end a follower", async () => {
  const platform = await Platform.start();
  const followers = ["/news", "/private", "/missing"].map((key) => follower(platform, key));
  await platform.clock.until(() => followers.every(({ errors }) => errors.length > 0));
  assert.deepEqual(followers.flatMap(({ errors }) => errors), ["not_found", "forbidden", "not_found"]);
});

Deno.test("when its object is reset, a read of a list is repeated and a write is not", async () => {
  const platform = await Platform.start();
  const { clock } = platform;
  const object = platform.object();
  const duringReset = (call) => {
    const pending = call();
    // The answer waits for the end of the turn.
    clock.after(0, () => object.reset());
    return clock.finish(pending);
  };
  await clock.finish(platform.hub().dispatch("/append", "one"));
  const before = object.requests.length;
  const items = await duringReset(() => platform.hub().list("/items").range({ last: 5 }));
  assert.deepEqual([items.map(({ value }) => value), object.requests.length - before], [["one"], 2]);
  await failsWith(duringReset(() => platform.hub().dispatch("/append", "two")), "outcome_unknown");
  assert.equal(object.requests.length - before, 3);
});
