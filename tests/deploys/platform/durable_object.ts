import { DatabaseSync } from "node:sqlite";
import { running } from "./clock.ts";

const RETRIES = 6;
const FIRST_RETRY_MS = 2000;

const wasReset = () => Object.assign(new Error("Durable Object reset"), { retryable: true });
const overloaded = () =>
  Object.assign(new Error("Durable Object is overloaded"), { retryable: true, overloaded: true });

/**
 * One Durable Object. An instance keeps the build that it began with, and the next has the one deployed then.
 * Storage and the alarm outlive an instance, and so do the sockets unless it is reset.
 */
export class DurableObjectStandIn {
  /** When each fetch or call came, refused or not. */
  requests = [];
  /** When the alarm rang. */
  rings = [];
  alarm = null;
  overloaded = false;
  /** Whether the next instance learns its name. */
  named = true;
  /** Functions that run before the platform's method of the same name, and may throw. */
  before = {};
  #database = new DatabaseSync(":memory:");
  #sockets = new Set();
  #autoResponse;
  #pings = new WeakMap();
  #instance;
  #alarmTimer;

  constructor(platform, name) {
    this.platform = platform;
    this.name = name;
  }

  async request(method, args) {
    this.requests.push(this.platform.clock.now);
    if (this.overloaded) throw overloaded();
    return await this.#run((object) => object[method](...args));
  }

  hibernate() {
    if (this.#instance) this.#instance.ended = true;
    this.#instance = undefined;
  }

  /** Also cuts the sockets, and fails the calls that are under way. */
  reset() {
    for (const fail of this.#instance?.pending ?? []) fail(wasReset());
    for (const socket of this.#sockets) socket.close();
    this.#sockets.clear();
    this.hibernate();
  }

  /** The stored alarm stays, and never rings. */
  loseAlarm() {
    if (this.#alarmTimer) this.#alarmTimer.task = undefined;
  }

  #run(event) {
    const instance = this.#instance ??= { pending: new Set(), ended: false };
    return new Promise((resolve, reject) => {
      instance.pending.add(reject);
      running.run(instance, () => {
        (instance.object ??= this.#construct(instance)).then(event).then(resolve, reject)
          .finally(() => instance.pending.delete(reject));
      });
    });
  }

  async #construct(instance) {
    const { UplinkHub, env } = this.platform.deployed;
    try {
      const object = new UplinkHub(this.#stateFor(instance), env);
      await instance.blocked;
      return object;
    } catch (error) {
      await undefined;
      this.hibernate();
      throw error;
    }
  }

  #setAlarm(time) {
    this.loseAlarm();
    this.alarm = time;
    this.#alarmTimer = time === null ? undefined : this.#ringAfter(time - this.platform.clock.now, 0);
  }

  #ringAfter(ms, retryCount) {
    const timer = this.platform.clock.after(Math.max(1, ms), async () => {
      this.rings.push(this.platform.clock.now);
      const failed = await this.#run((object) => object.alarm({ retryCount })).then(() => false, () => true);
      if (this.#alarmTimer !== timer) return;
      if (!failed || retryCount === RETRIES) this.#setAlarm(null);
      else this.#alarmTimer = this.#ringAfter(FIRST_RETRY_MS * 2 ** retryCount, retryCount + 1);
    });
    return timer;
  }

  #accept(socket) {
    const { clock } = this.platform;
    this.#sockets.add(socket);
    socket.addEventListener("message", ({ data }) => {
      if (!socket.open) return;
      if (data === this.#autoResponse?.request) {
        this.#pings.set(socket, new Date(clock.now));
        return socket.send(this.#autoResponse.response);
      }
      this.#run((object) => object.webSocketMessage(socket, data));
    });
    socket.addEventListener("close", () => {
      this.#sockets.delete(socket);
      this.#run((object) => object.webSocketClose(socket));
    });
  }

  #stateFor(instance) {
    const database = this.#database;
    const guarded = (name, method) => (...args) => {
      if (!instance.ended) this.before[name]?.(...args);
      if (instance.ended) throw wasReset();
      return method(...args);
    };
    const promised = (name, method) => (...args) => Promise.try(guarded(name, method), ...args);
    const exec = guarded("exec", (query, ...params) => {
      const rows = database.prepare(query).all(...params);
      return { toArray: () => rows };
    });
    const transactionSync = (work) => {
      database.exec("SAVEPOINT work");
      try {
        return work();
      } catch (error) {
        database.exec("ROLLBACK TO work");
        throw error;
      } finally {
        database.exec("RELEASE work");
      }
    };
    return {
      id: { name: this.named ? this.name : undefined, toString: () => `id of ${this.name}` },
      blockConcurrencyWhile: (work) => instance.blocked = work(),
      acceptWebSocket: (socket) => this.#accept(socket),
      getWebSockets: guarded("getWebSockets", () => [...this.#sockets].filter(({ open }) => open)),
      setWebSocketAutoResponse: (pair) => this.#autoResponse = pair,
      getWebSocketAutoResponseTimestamp: (socket) => this.#pings.get(socket) ?? null,
      storage: {
        sql: { exec },
        transactionSync,
        getAlarm: promised("getAlarm", () => this.alarm),
        setAlarm: promised("setAlarm", (time) => this.#setAlarm(time)),
        deleteAlarm: promised("deleteAlarm", () => this.#setAlarm(null)),
        deleteAll: promised("deleteAll", () => {
          const tables = database.prepare("SELECT name FROM sqlite_master WHERE type = 'table'").all();
          for (const { name } of tables) database.exec(`DROP TABLE ${name}`);
        }),
        sync: promised("sync", () => {}),
      },
    };
  }
}
