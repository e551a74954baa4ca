// A hub's engine with a clock and a database, and nothing else.
import { DatabaseSync } from "node:sqlite";
import { STORES } from "../../server/hub/kinds/stores/kind.ts";
import { Context } from "../../server/hub/engine/context.ts";
import { Engine } from "../../server/hub/engine/engine.ts";
import { WaitingMessages } from "../../server/hub/engine/waiting.ts";
import { MemoryBudget } from "../../server/hub/storage/memory.ts";
import { SharedDatabase } from "../../server/local/shared_database.ts";

export class Rig {
  database = new SharedDatabase(DatabaseSync, ":memory:");
  time = 1e12;
  /** How far the machine's clock has been set from `time`. */
  skew = 0;
  clock = { now: () => this.time + this.skew, steady: () => this.time, after: () => ({ cancel() {} }) };

  constructor(app) {
    this.definition = app["~definition"];
    this.memory = new MemoryBudget(this.definition.limits.memoryBytes);
  }

  /** A new engine on the hub's rows, as after a restart. */
  start(name = "default", { hibernates = false } = {}) {
    const { database, clock, memory } = this;
    const alarm = { time: undefined, set: (time) => alarm.time = time };
    const endTurn = (turn) => database.endTurn(turn);
    const host = {
      name,
      pid: "",
      clock,
      memory,
      alarm,
      hibernates,
      endTurn,
      storage: database.storage(name),
    };
    const seen = { commits: [], batches: [], undone: 0 };
    const engine = new Engine(new Context(this.definition, host), host, {
      committed: (changes) => seen.commits.push(changes.of(STORES).map(({ key }) => key)),
      durable: (written) => written && seen.batches.push(written),
      undone: () => seen.undone++,
      uses: () => false,
    });
    return Object.assign(engine, {
      seen,
      alarm,
      transact: (work) => engine.transactions.run({ actionId: "" }, work),
      written: () => engine.batches.durable(),
      ring: () => (alarm.time = undefined, engine.batches.runAlarm()),
    });
  }

  count(table, condition = "1") {
    return this.database.sql.all(`SELECT count(*) AS count FROM ${table} WHERE ${condition}`)[0].count;
  }

  /** Returns its undo. */
  breakDisk() {
    const { sql } = this.database;
    sql.run("CREATE TRIGGER full BEFORE INSERT ON uplink_journal BEGIN SELECT RAISE(FAIL, 'full'); END");
    return () => sql.run("DROP TRIGGER full");
  }

  [Symbol.dispose]() {
    this.database.close();
  }
}

/** A session for an action queue, which keeps its replies. */
export function dispatcher(engine, { connected = true } = {}) {
  const key = JSON.stringify([null, crypto.randomUUID()]);
  const { record } = engine.sessions.open(key);
  engine.sessions.comeOnline(key, "new");
  const replies = [];
  const waiting = new WaitingMessages(Infinity);
  const connection = {
    hasRoom: () => true,
    reply: (text) => replies.push(JSON.parse(text)),
    fail: (error) => replies.push({ error }),
  };
  const session = {
    key,
    id: record.id,
    connection: connected ? connection : undefined,
    replies,
    idle() {},
    /** Another engine's queue stands for a restart. */
    join: (other) => session.queue = other.queueFor(session),
    send: (id, action, params) =>
      session.queue.add({ type: "dispatch", id, action, params }, 100, { waiting }),
    settled: () => new Promise((resolve) => session.queue.whenIdle(resolve)),
  };
  session.join(engine);
  return session;
}
