import { toWire, UplinkError, type WireError } from "../../protocol/errors.ts";
import { randomId } from "../../protocol/ids.ts";
import type { Json } from "../../protocol/json.ts";
import type { NoticeLevel } from "../../protocol/messages.ts";
import { share } from "../../protocol/patch.ts";
import { type Payload, unpack } from "../../protocol/payload.ts";
import type { RequestHead } from "../app/authenticate.ts";
import { withDeadline } from "../app/deadline.ts";
import type { Transaction, User } from "../app/types.ts";
import { prepareAction } from "./actions/run.ts";
import { StagedTransaction } from "./actions/transaction.ts";
import { Mailbox } from "./connections/mailbox.ts";
import { checkGuard } from "./delivery/guards.ts";
import type { HubStats } from "./handle.ts";
import { type Hub, shuttingDown } from "./hub.ts";
import { inspect, type Inspection } from "./inspect.ts";
import type { Parties } from "./storage/entries.ts";

/** An error's class and fields do not survive a call to a Durable Object, so it travels as a value. */
export type Envelope = { value: unknown } | { error: WireError };

type Methods = Omit<Service, "call" | "close" | "idle">;
export type Method = keyof Methods;
export type MethodArguments<M extends Method> = Parameters<Methods[M]>;
export type MethodResult<M extends Method> = { [K in Method]: Awaited<ReturnType<Methods[K]>> }[M];

/** Calls a method of one hub's service, wherever that hub lives. */
export type Call = <M extends Method>(method: M, ...args: MethodArguments<M>) => Promise<MethodResult<M>>;

/** Requests and host calls that may wait on one hub at a time. */
const MAX_CALLS = 100_000;
const DRAIN_MS = 3000;

/** What a hub does for plain requests and for the host. Arguments and results can cross an RPC call. */
export class Service {
  readonly #hub: Hub;
  readonly #mailboxes = new Map<string, Mailbox>();
  readonly #acting = new Set<Promise<string>>();
  #calls = 0;

  constructor(hub: Hub) {
    this.#hub = hub;
  }

  get idle(): boolean {
    return this.#calls === 0 && this.#mailboxes.size === 0 && this.#hub.idle;
  }

  async call(method: Method, args: unknown[]): Promise<Envelope> {
    this.#calls++;
    try {
      if (this.#calls > MAX_CALLS) {
        throw new UplinkError("unavailable", "The hub is overloaded", { retry: true });
      }
      // A handler that calls its own hub must not start a transaction inside its own.
      await undefined;
      return { value: await (this[method] as (...args: unknown[]) => unknown)(...args) };
    } catch (error) {
      return { error: this.#hub.expose(error, `a call of ${method}`) };
    } finally {
      this.#calls--;
    }
  }

  /** Gives the actions under way a moment to finish, then ends every connection. */
  async close(): Promise<void> {
    const { roster } = this.#hub;
    for (const connection of roster.connections()) connection.leaving = true;
    const queues = [...roster.sessions()].filter((session) => session.busy)
      .map((session) => new Promise<void>((resolve) => session.queue.whenIdle(resolve)));
    // A turn for the calls already made to begin.
    await undefined;
    await withDeadline(Promise.allSettled([...queues, ...this.#acting]), DRAIN_MS, shuttingDown).catch(
      () => {},
    );
    this.#hub.close();
    for (const mailbox of this.#mailboxes.values()) mailbox.dispose();
    this.#mailboxes.clear();
  }

  /** A store as JSON text. With a `reader`, the guard applies. */
  async read(
    key: string,
    reader?: { user?: User },
  ): Promise<{ text: string; version: number; epoch: string }> {
    const hub = this.#hub;
    const store = hub.definition.resolve(hub.definition.stores, key);
    try {
      if (reader) checkGuard(hub, store, share(undefined, reader.user));
      const { value, version } = hub.state.stores.read(store);
      return { text: JSON.stringify(value), version, epoch: hub.state.epoch };
    } finally {
      await hub.batch.durable();
    }
  }

  /** Runs an action with no session. Resolves to its outcome as JSON text. */
  act(action: string, [params, bytes]: Payload, user?: User, key?: string): Promise<string> {
    const hub = this.#hub;
    const call = { action, params, bytes, user: share(undefined, user), actionId: randomId() };
    const acting = Promise.resolve(
      key === undefined ? prepareAction(hub, call) : hub.idempotency.prepare(call, key),
    )
      .then(async (ready) => {
        const outcome = ready();
        await this.#durable();
        return `{${outcome}}`;
      });
    this.#acting.add(acting);
    return acting.finally(() => this.#acting.delete(acting));
  }

  set(key: string, value: string): Promise<void> {
    return this.#transact((tx) => tx.set(key, JSON.parse(value)));
  }

  emit(name: string, [params, bytes]: Payload, audience?: object): Promise<void> {
    return this.#transact((tx) => tx.emit(name, unpack(params, bytes), audience));
  }

  log(level: NoticeLevel, message: Json, audience?: object): Promise<void> {
    return this.#transact((tx) => tx.log(level, message, audience));
  }

  ask(session: string, name: string, params: Payload, timeout: number): Promise<Payload> {
    return this.#hub.questions.ask(session, name, params, timeout);
  }

  /** Resolves to the number of connections that were closed. */
  async disconnect(parties: Parties, message: string, retry: boolean): Promise<number> {
    const { roster, state } = this.#hub;
    const error = toWire(new UplinkError("disconnected", message, { retry }));
    const connections = roster.connectionsOf(parties);
    for (const key of retry ? [] : state.sessions.belongingTo(parties)) {
      const record = state.sessions.get(key)!;
      record.revoked = error;
      state.sessions.save(key, record);
      roster.byKey(key)?.queue.clear();
    }
    // What was committed before this call still reaches them.
    const durable = this.#hub.batch.durable();
    this.#hub.batch.flush();
    for (const connection of connections) connection.close(error);
    await durable;
    await this.#durable();
    return connections.size;
  }

  async stats(): Promise<HubStats> {
    const { links, state } = this.#hub;
    await this.#durable();
    const { sessions, stores } = state.tally;
    return { connections: links.size, sessions, stores, commits: state.log.head.seq };
  }

  async inspect(): Promise<Inspection> {
    const stats = await this.stats();
    this.#hub.batch.flush();
    return inspect(this.#hub, stats);
  }

  /** Without an id, opens a link for long polling. Resolves to no frames once the link has ended. */
  poll(id: string, received: number): Promise<string[]> | string[] {
    if (id) return this.#mailboxes.get(id)?.poll(received) ?? [];
    const mailbox = new Mailbox(this.#hub.limits);
    const link = this.#hub.connect(mailbox, { id: randomId() });
    const frames = mailbox.poll(0);
    if (!link.open) {
      mailbox.dispose();
      return frames;
    }
    this.#mailboxes.set(link.id!, mailbox);
    mailbox.onAbandoned = () => {
      link.close(new UplinkError("timeout", "The client stopped polling", { retry: true }));
      this.#mailboxes.delete(link.id!);
    };
    return frames;
  }

  /** Hands frames to the link of an HTTP transport; none closes it. Returns whether there is such a link. */
  send(id: string, frames: string[], request: RequestHead): boolean {
    const link = this.#hub.linkById(id);
    if (!link) return false;
    link.request = request;
    for (const frame of frames) link.receive(frame);
    if (frames.length === 0) link.close();
    return true;
  }

  #transact(work: (tx: Transaction) => void): Promise<void> {
    StagedTransaction.run(this.#hub, { actionId: "" }, {}, work);
    return this.#durable();
  }

  #durable(): Promise<void> {
    const durable = this.#hub.batch.durable();
    this.#hub.batch.flushIfLarge();
    return durable;
  }
}
