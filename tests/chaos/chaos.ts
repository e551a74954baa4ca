import assert from "node:assert/strict";
import { Server } from "../harness/servers.ts";
import { follow, listen, roundTrip, Scene } from "../harness/suite.ts";
import { seededRandom, sleep, until } from "../harness/wait.ts";
import { audit } from "./audit.ts";
import { watchLists } from "./lists.ts";
import { watchViews } from "./views.ts";

const WRITERS = 6;
const IN_FLIGHT = 8;
const STUCK_MS = 30_000;

/**
 * Writers count upward through a hostile network while the server is killed under them.
 * They are spread over three hubs, and also set timers, cancel them, start tasks and pay the other hubs.
 * The faults are spread over the actions, so that each strikes while work is under way.
 */
export async function chaos({ runtime, ...plan }) {
  await using server = await new Server(runtime, { limits: { heartbeatMs: 250, retryMs: 50 } }).start();
  return await chaosOn(server, plan);
}

/** The same on any server of the fixture app. A kill is its `restart()`, and no wait may exceed `patience`. */
export async function chaosOn(server, { hub, transport, seed, actions, cuts, kills, patience = STUCK_MS }) {
  const random = seededRandom(seed);
  await using first = new Scene(server, transport, hub);
  await using second = new Scene(server, transport);
  await using third = new Scene(server, transport);
  const scenes = [first, second, third];
  const each = Math.ceil(actions / WRITERS);
  const done = { actions: 0, cuts: 0, stalls: 0, kills: 0, resumes: 0 };
  const problems = [];

  const writers = await Promise.all(Array.from({ length: WRITERS }, async (_, index) => {
    // Each hub has two writers, who pay different hubs.
    const [scene, payee] = [scenes[index % 3], scenes[(index + 1 + Math.floor(index / 3)) % 3]];
    const network = await scene.proxy();
    const client = scene.client({
      url: network.url,
      credentials: `w${index}`,
      connectTimeout: 1000,
      reconnect: () => 5 + random.below(30),
    });
    const sides = () => ["left", "right"].map((side) => client.get(`/ledger/${side}`));
    await Promise.all([follow(client, "/ledger/left"), follow(client, "/ledger/right")]);
    const heard = await listen(client, "/chat");
    const checkWhole = () => {
      const [left, right] = sides();
      if (Object.keys(left).some((name) => left[name] !== right[name])) {
        problems.push("half a commit was seen");
      }
    };
    client.subscribeTo("/ledger/left", checkWhole);
    client.subscribeTo("/ledger/right", checkWhole);
    client.listenTo(
      "/chat",
      ({ writer, n }) => sides()[0][writer] >= n || problems.push("an event outran its store"),
    );
    return { name: `w${index}`, scene, payee, network, client, sides, heard };
  }));
  const writersOf = (scene) => writers.filter((writer) => writer.scene === scene);
  const checkLists = await watchLists(writers, problems);
  const viewChecks = await Promise.all(scenes.map((scene) => watchViews(writersOf(scene), problems)));

  const faults = [
    ...Array(cuts).fill("cut"),
    ...Array(Math.ceil(cuts / 4)).fill("stall"),
    ...Array(kills).fill("kill"),
  ]
    .map((kind) => ({ kind, at: random() * 0.95 * actions })).sort((a, b) => a.at - b.at);
  // Writers may run only a little past the next fault, so that none is left over at the end.
  const mayWrite = () => done.actions < (faults[0]?.at ?? Infinity) + 2 * IN_FLIGHT;

  const write = async ({ name, payee, client }) => {
    const pending = [];
    for (let n = 1; n <= each && problems.length === 0; n++) {
      if (!mayWrite()) await until(() => mayWrite() || problems.length, 2 * patience);
      pending.push(
        client.dispatch("/entry", { writer: name, n, payee: payee.hub }, { timeout: patience }).then(
          (count) => {
            if (count !== n) problems.push(`action ${n} of ${name} ran as number ${count}`);
            done.actions++;
          },
          (error) => problems.push(`${name}: ${error.code}: ${error.message}`),
        ),
      );
      if (pending.length >= IN_FLIGHT) await pending.shift();
    }
    await Promise.all(pending);
  };

  const strike = async (kind) => {
    if (kind === "kill") return done.kills++, await server.restart();
    const { network } = await until(() => {
      const open = writers.filter(({ client, network }) =>
        client.state === "open" && network.downlinks.length
      );
      return random.pick(open);
    }, patience);
    const pairs = random() < 0.5 ? network.pairs : network.downlinks;
    if (kind === "stall") {
      done.stalls++;
      return void setTimeout(
        network.stall(random.pick([["client"], ["server"], undefined]), pairs),
        random.below(1200),
      );
    }
    done.cuts++;
    const how = random();
    if (how < 0.6) network.cut(pairs);
    else if (how < 0.9) network.halfOpen("client", pairs);
    else {
      // The client is left waiting on a dead socket, until its heartbeat or a late reset tells it.
      const victims = [...pairs];
      network.halfOpen("server", victims);
      setTimeout(() => network.cut(victims), 2000);
    }
  };

  const sabotage = async () => {
    for (; faults.length > 0 && problems.length === 0; faults.shift()) {
      await until(() => done.actions >= faults[0].at || problems.length, 2 * patience);
      await strike(faults[0].kind);
      await sleep(random.below(5));
    }
  };

  await Promise.all([sabotage(), ...writers.map(write)]);
  assert.deepEqual(problems.slice(0, 5), []);
  // A cluster's fault can outlast the writers.
  await server.settled?.();
  for (const scene of scenes) {
    await checkLedger(
      scene,
      writers.filter((writer) => writer.scene === scene),
      each,
    );
  }
  for (const { client } of writers) done.resumes += client.saw("open").length - 1;
  for (const check of viewChecks) check();
  await checkLists();
  const audited = await audit(scenes, writers, each, patience);
  assert.deepEqual(problems.slice(0, 5), []);
  return { ...done, ...audited };
}

async function checkLedger({ host }, writers, each) {
  const ledger = Object.fromEntries(writers.map(({ name }) => [name, each]));
  assert.deepEqual(await host.get("/ledger/left"), ledger, "every action ran exactly once");
  for (const { client, sides, heard } of writers) {
    await roundTrip(client);
    assert.deepEqual(sides(), [ledger, ledger], "every client equals the server");
    assert.equal(heard.length, each * writers.length, "every event was seen once");
    assert.deepEqual(heard, writers[0].heard, "all saw the events in the same order");
    assert.deepEqual(client.saw("gap"), []);
  }
  const next = Object.fromEntries(writers.map(({ name }) => [name, 1]));
  for (const { writer, n } of writers[0].heard) {
    assert.equal(n, next[writer]++, "events came in dispatch order");
  }
}
