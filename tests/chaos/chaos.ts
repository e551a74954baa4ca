import assert from "node:assert/strict";
import { follow, listen, roundTrip, Scene } from "../harness/suite.ts";
import { mountTmpfs } from "../harness/tmpfs.ts";
import { seededRandom, sleep, until } from "../harness/wait.ts";
import { audit } from "./audit.ts";
import { watchLists } from "./lists.ts";
import { Neighbours } from "./neighbours.ts";
import { ChaosServer } from "./server.ts";
import { watchViews } from "./views.ts";

const WRITERS = 6;
const IN_FLIGHT = 8;
const STUCK_MS = 30_000;
const REFUSED_MS = 30;
const DISK_MB = 128;

/**
 * Writers count upward through a hostile network while the server is killed under them.
 * They are spread over three hubs, and also set timers, cancel them, start tasks and pay the other hubs.
 * The faults are spread over the actions, so that each strikes while work is under way.
 * `Neighbours` takes its part of the plan.
 */
export async function chaos({ runtime, ...plan }) {
  // On a disk that is really full workerd resets an object, so no action would get `storage_failed`.
  using tmpfs = runtime === "deno" ? mountTmpfs(DISK_MB) : undefined;
  await using server = new ChaosServer(runtime, tmpfs?.path);
  await server.start();
  using neighbours = new Neighbours(server, tmpfs, plan);
  await neighbours.start();
  return { ...await server.survives(chaosOn(server, plan, neighbours)), disk: tmpfs ? "tmpfs" : "trigger" };
}

/** The same on any server of the fixture app. A kill is its `restart()`, and no wait may exceed `patience`. */
export async function chaosOn(server, plan, neighbours) {
  const { hub, transport, seed, actions, cuts, kills, patience = STUCK_MS } = plan;
  const random = seededRandom(seed);
  await using first = new Scene(server, transport, hub);
  await using second = new Scene(server, transport);
  await using third = new Scene(server, transport);
  const scenes = [first, second, third];
  const each = Math.ceil(actions / WRITERS);
  const done = { actions: 0, cuts: 0, stalls: 0, kills: 0, resumes: 0, refusals: 0 };
  const problems = neighbours?.problems ?? [];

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
    const told = {};
    client.listenTo("/chat", ({ writer }) => {
      told[writer] = (told[writer] ?? 0) + 1;
      if (!(sides()[0][writer] >= told[writer])) problems.push("an event outran its store");
    });
    // `ran` has the numbers of the actions that resolved, in the order in which they ran.
    return { name: `w${index}`, scene, payee, network, client, sides, heard, ran: [] };
  }));
  const writersOf = (scene) => writers.filter((writer) => writer.scene === scene);
  const checkLists = await watchLists(writers, problems);
  const viewChecks = await Promise.all(scenes.map((scene) => watchViews(writersOf(scene), problems)));

  const faults = [
    ...Array(cuts).fill({ strike: () => breakLink("cut") }),
    ...Array(Math.ceil(cuts / 4)).fill({ strike: () => breakLink("stall") }),
    ...Array(kills).fill({ strike: () => kill() }),
    ...neighbours?.faults ?? [],
  ]
    .map(({ strike, share = 0.95 }) => ({ strike, at: random() * share * actions }))
    .sort((a, b) => a.at - b.at);
  // Writers may run only a little past the next fault, so that none is left over at the end.
  const mayWrite = () => done.actions < (faults[0]?.at ?? Infinity) + 2 * IN_FLIGHT || neighbours?.diskIsFull;

  /** Resolves to whether the action ran. Only a full disk may refuse it. */
  const enter = async ({ name, payee, client, ran }, n) => {
    const sent = Date.now();
    try {
      const count = await client.dispatch("/entry", { writer: name, n, payee: payee.hub }, {
        timeout: patience,
      });
      if (ran[count - 1]) problems.push(`two actions of ${name} ran as number ${count}`);
      ran[count - 1] = n;
      done.actions++;
      return true;
    } catch (error) {
      if (error.code === "storage_failed" && server.was?.("full", sent)) done.refusals++;
      else problems.push(`${name}: ${error.code}: ${error.message}`);
      await sleep(REFUSED_MS);
      return false;
    }
  };

  /** A refused action's number is not used again, so any effect that it had shows in the audit. */
  const write = async (writer) => {
    const pending = [];
    for (let n = 1, left = each; left + pending.length > 0 && problems.length === 0;) {
      if (left === 0 || pending.length >= IN_FLIGHT) {
        if (!await pending.shift()) left++;
        continue;
      }
      if (!mayWrite()) await until(() => mayWrite() || problems.length, 2 * patience);
      pending.push(enter(writer, n++));
      left--;
    }
  };

  const kill = async () => {
    await neighbours?.attacksEnded();
    done.kills++;
    await server.restart();
  };

  const breakLink = async (kind) => {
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
      await faults[0].strike({ scenes, done, random, patience });
      await sleep(random.below(5));
    }
  };

  await Promise.all([sabotage(), ...writers.map(write)]);
  assert.deepEqual(problems.slice(0, 5), []);
  // A cluster's fault can outlast the writers.
  await server.settled?.();
  const beside = await neighbours?.check(patience);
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
  const audited = await audit(scenes, writers, patience);
  assert.deepEqual(problems.slice(0, 5), []);
  return { ...done, ...audited, ...beside };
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
  for (const { name, ran } of writers) {
    assert.deepEqual(ran, ran.toSorted((a, b) => a - b), "actions ran in dispatch order");
    const numbers = writers[0].heard.filter(({ writer }) => writer === name).map(({ n }) => n);
    assert.deepEqual(numbers, ran, "the events were those of the actions that resolved, in order");
  }
}
