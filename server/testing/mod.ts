/**
 * Runs an app's real hubs and real clients in memory, with no port, in Deno and in Node 22.16 or later.
 *
 * @module
 */
/// <reference lib="esnext.disposable" preserve="true" />
import { DatabaseSync } from "node:sqlite";
import { Uplink, type UplinkOptions } from "../../client/core/uplink.ts";
import type { FollowSource } from "../../client/follow.ts";
import { UplinkError } from "../../protocol/errors.ts";
import type { AnyApp } from "../app/app.ts";
import type { EnvOption } from "../app/types.ts";
import { badDefinition, badRequest } from "../common/errors.ts";
import type { Call } from "../hub/api/calls.ts";
import { HubHandle, toOutcome } from "../hub/api/handle.ts";
import { SharedDatabase } from "../local/shared_database.ts";
import { TestClock } from "./clock.ts";
import { Device } from "./device.ts";
import { Faults } from "./faults.ts";
import { Followers } from "./followers.ts";
import { Network } from "./network.ts";
import { GIVEN_USER, type TestEnvironment, TestServer } from "./server.ts";

/** The options of {@link testUplink}. */
export interface TestOptions<A extends AnyApp = AnyApp> {
  /** What `authenticate`, `prepare` and tasks get as `env`. It needs only what the test reaches. */
  env?: Partial<EnvOption<A>>;
  /** How long, in real time, `advance` waits for a running task or `prepare` before it moves on. Default 2,000. */
  workWaitMs?: number;
}

/** A client's options, without its address. */
export interface ConnectOptions<A extends AnyApp = AnyApp>
  extends Omit<UplinkOptions, "url" | "transports" | "user"> {
  /** The client's user, or null for a guest. This skips `authenticate`, which `credentials` does not. */
  user?: A["~user"] | null;
}

/** An app under test. */
class TestUplink<A extends AnyApp> {
  readonly #network = new Network();
  readonly #devices = new Map<object, { device: Device; client: Pick<Uplink, "close" | "~session"> }>();
  readonly #followers = new Followers(this.#network, () => this.#server);
  readonly #environment: TestEnvironment;
  #app: AnyApp;
  #server: TestServer;
  #closing: Promise<void> | undefined;

  constructor(app: A, { env = {}, workWaitMs = 2000 }: { env?: unknown; workWaitMs?: number }) {
    if (!(Number.isFinite(workWaitMs) && workWaitMs >= 0)) {
      throw badRequest(`workWaitMs takes milliseconds, from 0, and not ${workWaitMs}`);
    }
    const database = new SharedDatabase(DatabaseSync, ":memory:");
    this.#environment = { database, clock: new TestClock(), faults: new Faults(), env, workWaitMs };
    this.#server = new TestServer(this.#app = app, this.#environment);
  }

  /** The hubs' time, in milliseconds since 1970. It starts at the real time, and only `advance` moves it. */
  get now(): number {
    return this.#environment.clock.now;
  }

  /** A real client, which is closed with the test. Like any other, it connects on first use. */
  connect({ user, hub = "default", plugins = [], ...options }: ConnectOptions<A> = {}): Uplink<A> {
    this.#running.definition.checkHub(hub);
    if (user !== undefined && options.credentials !== undefined) {
      throw badDefinition("connect takes a user or credentials. Leave one out");
    }
    const device = new Device(hub, this.#network, this.#environment, () => this.#server);
    const client = new Uplink<A>({
      reconnect: (last) => Math.min(2 * last + 1, 500),
      ...options,
      ...user !== undefined && { user: user?.id ?? null, credentials: { [GIVEN_USER]: user } },
      url: "http://localhost",
      hub,
      transports: ["ws"],
      plugins: [device.plugin, ...plugins],
    });
    this.#devices.set(client, { device, client });
    return client;
  }

  /** A hub handle: no guard applies, and internal actions exist. It survives restarts. */
  hub(name = "default"): HubHandle<A> {
    const call: Call = async (method, ...args) => {
      const result = await this.#running.call(name)(method, ...args);
      // So that a test can look at its clients straight away.
      await this.#network.idle();
      // An action's error is part of its result. Throwing it here lets `reveal` add its cause.
      if (method === "act") toOutcome(result as string);
      return result;
    };
    return new HubHandle(
      this.#running.definition,
      (...args) => this.#environment.faults.reveal(call(...args)),
    );
  }

  /** What `follow` and `useFollow` take as their source. The followers stop with the test. */
  source(hub = "default"): FollowSource<A> {
    this.#running.definition.checkHub(hub);
    return this.#followers.source(hub);
  }

  /**
   * Moves the hubs' clock, runs what falls due in order, and lets all frames arrive. `advance(0)` keeps the time.
   * The clock stands still while a task or a `prepare` is under way, for up to `workWaitMs`.
   */
  async advance(ms: number): Promise<void> {
    if (!(ms >= 0 && ms < Infinity)) {
      throw badRequest(`advance takes milliseconds, from 0, and not ${ms}`);
    }
    const { clock } = this.#environment;
    const target = clock.now + ms;
    await this.#network.idle();
    do {
      if (clock.now < target) await this.#running.work.finish(() => this.#network.idle());
      clock.step(Math.min(target, this.#running.hubs.nextAlarm));
      await this.#network.idle();
    } while (clock.now < target || this.#running.hubs.nextAlarm <= target);
  }

  /**
   * Crashes the server and starts it again, keeping only what it had written. Clients that are online
   * reconnect before this resolves. With `app` it is a deploy, and the result is this test, typed for that app.
   */
  async restart<Next extends AnyApp = A>(app?: Next): Promise<TestUplink<Next>> {
    this.#running.crash();
    for (const { device } of this.#devices.values()) device.cut("gone");
    this.#server = new TestServer(this.#app = app ?? this.#app, this.#environment);
    await this.#reconnect(...this.#devices.keys());
    return this as unknown as TestUplink<Next>;
  }

  /** Cuts one client's network. Its actions wait, and its stores go stale. */
  async offline(client: Pick<Uplink, "close">): Promise<void> {
    const { device } = this.#find(client);
    device.online = false;
    device.cut();
    await this.#network.idle();
  }

  /** Gives a client its network back, and lets it catch up. */
  async online(client: Pick<Uplink, "close">): Promise<void> {
    this.#find(client).device.online = true;
    await this.#reconnect(client);
  }

  /** Closes every client and hub. Nothing is left that keeps the process running. */
  close(): Promise<void> {
    return this.#closing ??= this.#shutDown();
  }

  /** `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #running(): TestServer {
    if (this.#closing) throw new UplinkError("closed", "The test was closed. Await its calls before it ends");
    return this.#server;
  }

  #find(client: object): { device: Device; client: Pick<Uplink, "~session"> } {
    const found = this.#devices.get(client);
    if (!found) throw badRequest("That client is not from this test's connect()");
    return found;
  }

  async #reconnect(...clients: object[]): Promise<void> {
    await this.#network.idle();
    for (const { device, client } of clients.map((client) => this.#find(client))) {
      const { connection } = client["~session"];
      if (device.online && connection.state === "waiting") connection.redial();
    }
    await this.#network.idle();
  }

  async #shutDown(): Promise<void> {
    for (const { client } of this.#devices.values()) client.close();
    this.#followers.close();
    await this.#network.idle();
    this.#server.crash();
    await this.#network.idle();
    this.#environment.database.close();
  }
}

export type { TestUplink };

/**
 * Starts an app for a test. Guards and middleware apply as in production.
 *
 * ```ts
 * await using test = testUplink(app);
 * const ada = test.connect({ user: { id: "ada" } });
 * await ada.dispatch("/ping");
 * ```
 */
export function testUplink<A extends AnyApp>(app: A, options: TestOptions<A> = {}): TestUplink<A> {
  return new TestUplink(app, options);
}
