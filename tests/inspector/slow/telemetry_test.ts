import assert from "node:assert/strict";
import { defineUplink } from "../../../mod.ts";
import { openTelemetry } from "../../../server/opentelemetry/mod.ts";
import { testUplink } from "../../../server/testing/mod.ts";
import { Server } from "../../harness/servers.ts";
import { breakDisk, Scene, suite } from "../../harness/suite.ts";
import { becomes, failsWith, until } from "../../harness/wait.ts";

const ENTRIES = { deno: "tests/inspector/fixture/deno.ts", workerd: "tests/inspector/fixture/worker.ts" };

// The fixture's observer throws and rejects by turns, so each test also shows that it fails nothing.
const { everywhere, onEachRuntime } = suite({ observed: true }, (runtime) => ({ entry: ENTRIES[runtime] }));

/** Returns a function that resolves to the records of one type since now, without their times. */
async function record({ server }) {
  const take = async () => await (await fetch(`${server.origin}/records`)).json();
  await take();
  const records = [];
  const began = Date.now();
  return async (wanted) => {
    records.push(...await take());
    assert.doesNotMatch(JSON.stringify(records), /SECRET/);
    return records.filter(({ type }) => type === wanted).map(({ type, hub, time, duration, ...rest }) => {
      assert.equal(hub, "hub-:id");
      assert.ok(duration >= 0 && time + duration > began - 1000, `${type} at ${time} for ${duration}`);
      return rest;
    });
  };
}

everywhere("observe gets each action with its pattern and its code, and none of its data", async (scene) => {
  const client = await scene.connected({ credentials: "user-SECRET" });
  const records = await record(scene);
  assert.equal(await client.dispatch("/rooms/SECRET/say", "SECRET"), "user-SECRET said it");
  await failsWith(client.dispatch("/crash", "SECRET"), "internal");
  await assert.rejects(client.dispatch("/misuse", "SECRET"));
  await failsWith(client.dispatch("/SECRET"), "not_found");
  assert.equal((await scene.request("/rooms/SECRET/say", { body: ["SECRET"] })).status, 403);
  await scene.host.dispatch("/limit", 6);
  await becomes(() => records("action"), [
    { pattern: "/rooms/:id/say", source: "session" },
    { pattern: "/crash", source: "session", error: "internal" },
    { pattern: "/misuse", source: "session", error: "(other)" },
    { pattern: "(unknown)", source: "session", error: "not_found" },
    { pattern: "/rooms/:id/say", source: "request", error: "forbidden" },
    { pattern: "/limit", source: "host" },
  ]);
  const batches = await records("batch");
  assert.ok(batches.length > 1 && batches.every(({ commits, size }) => commits >= 1 && size > 0));
});

onEachRuntime("observe gets each attempt at a task, and each scheduled action", async (scene) => {
  const records = await record(scene);
  await scene.host.schedule("/mail/SECRET", "SECRET");
  await scene.host.schedule("/limit", 6, { after: 1 });
  const failed = [1, 2].map((attempt) => ({ pattern: "/mail/:to", attempt, error: "internal" }));
  await becomes(() => records("task"), failed);
  await becomes(() => records("action"), [{ pattern: "/limit", source: "background" }]);
});

onEachRuntime("observe gets a failed write, for the batch and for its action", async (scene) => {
  await scene.host.dispatch("/limit", 6);
  const records = await record(scene);
  const mend = await breakDisk(scene);
  await failsWith(scene.host.dispatch("/limit", 7), "storage_failed").finally(mend);
  await becomes(() => records("action"), [{ pattern: "/limit", source: "host", error: "storage_failed" }]);
  assert.ok((await records("batch")).some(({ error }) => error === "storage_failed"));
});

Deno.test("observe gets each connection as it is opened, closed or refused", async () => {
  for (const runtime of ["deno", "workerd"]) {
    // A server of its own, on which no other test's connection closes.
    await using server = await new Server(runtime, { observed: true }, { entry: ENTRIES[runtime] }).start();
    await using scene = new Scene(server);
    const records = await record(scene);
    (await scene.connected({ credentials: "user-SECRET" })).close();
    const visit = [{ event: "opened" }, { event: "closed", reason: "closed" }];
    await becomes(() => records("connection"), visit);
    scene.client({ credentials: "wrong-SECRET" });
    await becomes(() => records("connection"), [...visit, { event: "refused", error: "unauthorized" }]);
  }
});

Deno.test("observe gets no repeat, and gets a task that was cancelled or cut short by a crash", async () => {
  const records = [];
  const app = defineUplink({ observe: (record) => void records.push(record), onError() {} })
    .action("/once", () => {})
    .task("/wait", { attempts: 1 }, () => new Promise(() => {}));
  const errors = (wanted) => records.filter(({ type }) => type === wanted).map(({ error }) => error);
  await using test = testUplink(app);
  for (let i = 0; i < 2; i++) await test.hub().dispatch("/once", null, { idempotencyKey: "key" });
  assert.equal(errors("action").length, 1);
  for (const key of ["cancelled", "cut short"]) await test.hub().schedule("/wait", null, { key });
  await becomes(async () => (await test.hub().scheduled({ status: "running" })).length, 2);
  await test.hub().cancel("cancelled");
  await becomes(() => errors("task"), ["aborted"]);
  await test.restart();
  await test.advance(60_000);
  await becomes(() => errors("task").at(-1), "interrupted");
});

Deno.test("openTelemetry says what it needs", async () => {
  for (const api of [undefined, {}, { trace: {} }]) {
    await failsWith(() => openTelemetry(api), "bad_definition");
  }
});

/** A collector on loopback. It keeps what Uplink's scope exported. */
function collect() {
  const [spans, metrics] = [[], new Map()];
  const ours = (scopes) => scopes.filter(({ scope }) => scope.name === "uplink");
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const { resourceSpans = [], resourceMetrics = [] } = await request.json().catch(() => ({}));
    spans.push(...resourceSpans.flatMap((each) => ours(each.scopeSpans)).flatMap((each) => each.spans));
    for (const scope of resourceMetrics.flatMap((each) => ours(each.scopeMetrics))) {
      for (const metric of scope.metrics) metrics.set(metric.name, metric);
    }
    return Response.json({});
  });
  return { spans, metrics, port: server.addr.port, [Symbol.asyncDispose]: () => server.shutdown() };
}

function attributesOf({ attributes }) {
  return Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));
}

Deno.test("Deno's exporter sends Uplink's spans and metrics to a collector", async () => {
  await using collector = collect();
  const settings = [
    "OTEL_DENO=true",
    `OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:${collector.port}`,
    "OTEL_EXPORTER_OTLP_PROTOCOL=http/json",
    "OTEL_METRIC_EXPORT_INTERVAL=100",
    "OTEL_BSP_SCHEDULE_DELAY=100",
  ];
  const launch = { entry: "tests/inspector/fixture/opentelemetry_deno.ts", prefix: ["env", ...settings] };
  await using server = await new Server("deno", {}, launch).start();
  await using scene = new Scene(server);
  const began = Date.now();
  const client = await scene.connected({ credentials: "user-SECRET" });
  for (const room of ["a", "b", "SECRET"]) await client.dispatch(`/rooms/${room}/say`, "SECRET");
  await failsWith(client.dispatch("/crash", "SECRET"), "internal");
  await scene.host.schedule("/mail/SECRET", "SECRET");
  client.close();

  const named = (name) => collector.spans.filter((span) => span.name === name);
  const names = ["action /rooms/:id/say", "action /crash", "task /mail/:to", "connection"];
  await becomes(() => names.map((name) => named(name).length), [3, 1, 2, 1]);
  const [crash] = named("action /crash");
  assert.equal(crash.status.code, 2);
  assert.deepEqual(attributesOf(crash), {
    "uplink.hub": "hub-:id",
    "uplink.pattern": "/crash",
    "uplink.source": "session",
    "error.type": "internal",
  });
  assert.ok(named("batch").length >= 3);
  for (const { parentSpanId, startTimeUnixNano, endTimeUnixNano } of collector.spans) {
    const [start, end] = [startTimeUnixNano / 1e6, endTimeUnixNano / 1e6];
    assert.ok(!parentSpanId && began - 1000 < start && start <= end && end < Date.now() + 1000);
  }

  const points = (name) => {
    const { histogram, sum } = collector.metrics.get(name) ?? {};
    return (histogram ?? sum)?.dataPoints ?? [];
  };
  const counts = (name, by) =>
    Object.fromEntries(
      points(name).map((
        point,
      ) => [attributesOf(point)[by], Number(point.count ?? point.asDouble ?? point.asInt)]),
    );
  await becomes(() => counts("uplink.action.duration", "uplink.pattern"), {
    "/rooms/:id/say": 3,
    "/crash": 1,
  });
  await becomes(() => counts("uplink.task.duration", "error.type"), { internal: 2 });
  await becomes(() => counts("uplink.connection.events", "uplink.event"), { opened: 1, closed: 1 });
  await until(() => points("uplink.batch.duration").length && points("uplink.batch.commits").length);
  assert.equal(points("uplink.action.duration")[0].explicitBounds[0], 0.0005);
  assert.doesNotMatch(JSON.stringify([collector.spans, [...collector.metrics]]), /SECRET/);
});
