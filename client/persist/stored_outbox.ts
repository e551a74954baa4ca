// One client's part in the stored outbox: it stores its own actions, and sends those of other pages with them.
//
// No page leads. Any page may send any record, as the idempotency key makes each run once. Each page sends the
// records in the same order, so whichever copy arrives first, the actions take effect in that order.
import { UplinkError } from "../../protocol/errors.ts";
import { randomId } from "../../protocol/ids.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import { pack } from "../../protocol/payload.ts";
import { safely } from "../common/emitter.ts";
import { listChanges, type Optimistic } from "../core/optimistic.ts";
import type { Dispatcher, DispatchOptions } from "../core/options.ts";
import { MAX_DEPTH, type OutboxOptions } from "../core/outbox.ts";
import { SenderLock } from "./outbox_lock.ts";
import { compareNames, isSameScope, nameFor, parseName } from "./outbox_names.ts";
import {
  type ActionRecord,
  OutboxStorage,
  paramsOf,
  PROPAGATION_MS,
  type StorageObserver,
} from "./outbox_storage.ts";
import { parseScope, scopeOf, type ScopeParts } from "../core/scope.ts";
import type { Session } from "../core/session.ts";
import { SharedActions } from "./shared_actions.ts";
import { type ActionContext, StoredAction } from "./stored_action.ts";

interface Call {
  action: string;
  params: unknown;
}

interface Outcome {
  result?: unknown;
  error?: UplinkError;
}

export interface StoredOutboxOptions {
  storage?: Storage;
  maxAge?: number;
  optimistic?(call: Call): Optimistic | undefined;
  onSettled?(outcome: Call & Outcome): void;
}

const DEFAULT_MAX_AGE_MS = 23 * 3_600_000;
/** How long a connected client leaves a new record to the page that made it, which may have crashed since. */
const ADOPT_AFTER_MS = 1000;

export class StoredOutbox implements ActionContext, StorageObserver {
  readonly storage: OutboxStorage;
  readonly maxAge: number;
  adopting = false;
  readonly #scope: string;
  readonly #parts: ScopeParts;
  readonly #lock: SenderLock;
  readonly #shared: SharedActions;
  /** This client's pending actions, by name. */
  readonly #actions = new Map<string, StoredAction>();
  /** Other pages' records that this client has yet to take up, each with the time when it will. */
  readonly #due = new Map<string, number>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #stopObserving: (() => void) | undefined;
  #order = 0;
  #opened = false;
  #failureReported = false;

  constructor(
    private readonly next: Dispatcher,
    readonly session: Session,
    private readonly options: StoredOutboxOptions,
  ) {
    this.#scope = scopeOf(session, "persistOutbox");
    this.#parts = parseScope(this.#scope);
    this.#lock = new SenderLock(this.#parts);
    this.#shared = new SharedActions(session);
    this.maxAge = options.maxAge ?? DEFAULT_MAX_AGE_MS;
    this.storage = new OutboxStorage(options.storage, (error) => {
      // Later, as the app has no listener yet while the client is being made.
      if (!this.#failureReported) queueMicrotask(() => session.report(error));
      this.#failureReported = true;
    });
    session.lifecycle.on("connecting", () => {
      this.open();
      this.#observe();
      if (this.storage.spansTabs) this.#lock.hold();
    });
    // This runs before anything is sent on the new connection.
    session.lifecycle.on("open", () => this.#adopt(this.#scan()));
    session.lifecycle.on("waiting", () => this.#lock.release());
    session.lifecycle.on("close", () => {
      this.#shared.stopWaiting();
      if (session.ended) this.#close();
    });
  }

  /** The first call dispatches what other pages have stored. */
  open(): void {
    if (this.#opened) return;
    this.storage.cleanUp((name) => this.#isOwn(name), this.maxAge);
    this.#opened = true;
    this.#adopt(this.#scan(), true);
  }

  async dispatch(action: string, params?: unknown, options?: DispatchOptions): Promise<unknown> {
    if (this.session.ended) return this.next(action, params, options);
    this.open();
    this.#observe();
    let saved: ActionRecord | undefined;
    if (options?.waitOffline !== false) {
      const [json, bytes] = pack(params, MAX_DEPTH);
      const key = options?.idempotencyKey ?? randomId();
      saved = { format: 1, action, params: json, bytes, key, createdAt: Date.now() };
    }
    // With no connection, the next `open` puts the actions in order.
    if (this.session.connection.state === "open") this.#adopt([...this.#due.keys()]);
    // It never goes back within one page, or behind a record that the page has seen.
    this.#order = Math.max(this.#order + 1, Date.now());
    const timesOut = !!saved && options?.timeout === undefined;
    const held = new StoredAction(this, nameFor(this.#scope, this.#order), saved, false, timesOut);
    try {
      const result = await this.#send(held, saved, { action, params }, options);
      this.#end(held);
      return result;
    } catch (error) {
      this.#end(held, error as UplinkError);
      throw error;
    }
  }

  onRecord(name: string, saved: ActionRecord | undefined): void {
    const held = this.#actions.get(name);
    held?.noteSent(saved);
    if (held?.wasSentElsewhere) this.#shared.add(held);
    if (held) return;
    if (!saved) return void this.#due.delete(name);
    this.#noteOrder(name);
    if (this.#due.has(name) || !this.#isOwn(name)) return;
    this.#due.set(name, performance.now() + ADOPT_AFTER_MS);
    this.#timer ??= setTimeout(() => this.#adoptDue(), ADOPT_AFTER_MS);
  }

  onHold(name: string): void {
    const held = this.#actions.get(name);
    // A page marks the record of another before it sends that.
    if (held && !held.restored) this.#shared.add(held);
    held?.endIfWithdrawn();
  }

  onStop(name: string): void {
    if (this.#isOwn(name)) this.#lock.acknowledge();
  }

  /** Not before the client is in use, as only a client that is closed stops watching. */
  #observe(): void {
    if (this.#stopObserving || this.session.ended) return;
    this.#stopObserving = this.storage.observe(this);
    for (const name of this.storage.names()) this.#noteOrder(name);
  }

  #close(): void {
    this.#stopObserving?.();
    this.#lock.release();
    clearTimeout(this.#timer);
  }

  #isOwn(name: string): boolean {
    const parts = parseName(name);
    return !!parts && isSameScope(parts, this.#parts);
  }

  #noteOrder(name: string): void {
    this.#order = Math.max(this.#order, parseName(name)?.order ?? 0);
  }

  /** The records of this server, hub and user that the client does not hold. */
  #scan(): string[] {
    const names = this.storage.names().filter((name) => !this.#actions.has(name));
    for (const name of names) this.#noteOrder(name);
    return names.filter((name) => this.#isOwn(name));
  }

  #adoptDue(): void {
    this.#timer = undefined;
    // The next `open` finds them all.
    if (this.session.connection.state !== "open") return this.#due.clear();
    const now = performance.now();
    this.#adopt([...this.#due].filter(([, time]) => time <= now).map(([name]) => name));
    const [next] = this.#due.values();
    if (next !== undefined) this.#timer ??= setTimeout(() => this.#adoptDue(), next - now);
  }

  /** Queues other pages' records among this client's actions, oldest first. */
  #adopt(names: string[], atStart = false): void {
    // A subscriber that is shown an optimistic change may dispatch in the middle of this.
    if (names.length === 0 || this.adopting || this.session.ended) return;
    this.#observe();
    this.adopting = true;
    const found = names.sort(compareNames).flatMap((name) => this.#restore(name, atStart) ?? []);
    const unsent = [...this.#actions.values()].filter((held) => !held.wasSentHere);
    for (const held of unsent.sort((a, b) => compareNames(a.name, b.name))) held.moveToBack();
    this.adopting = false;
    // At the start, making the connection takes as long.
    if (atStart) return;
    // The page that made an action may be giving it up at this moment, and telling its caller that it had no
    // effect. After the pause, either that page has seen this one's mark or this one sees the record gone.
    for (const held of found) held.pause();
    setTimeout(() => found.forEach((held) => held.resume()), this.storage.spansTabs ? PROPAGATION_MS : 0);
  }

  #restore(name: string, atStart: boolean): StoredAction | undefined {
    const due = this.#due.get(name) ?? 0;
    this.#due.delete(name);
    const saved = this.storage.get(name);
    if (!saved || this.storage.isStopped(name)) return;
    const call = { action: saved.action, params: paramsOf(saved) };
    const held = new StoredAction(this, name, saved, true, true);
    // If another tab has just sent it, this client's stores may show its effect already.
    const optimistic = atStart || saved.sentAt === undefined ? this.#optimistic(call) : undefined;
    const end = (outcome: Outcome, heard = false): void => {
      if (this.#end(held, outcome.error) && !heard) this.#report(call, outcome);
    };
    const settle = (outcome: Outcome): void => {
      const wait = due - performance.now();
      if (wait <= 0 || saved.sentAt === undefined) return end(outcome);
      // The page that has just sent it is most likely alive. If so it hears the outcome, and removes the record.
      setTimeout(() => end(outcome, !this.storage.get(name)), wait);
    };
    this.#send(held, saved, call, { optimistic })
      .then((result) => settle({ result }), (error) => settle({ error }));
    return held;
  }

  #optimistic(call: Call): Optimistic | undefined {
    try {
      const changes = listChanges(this.options.optimistic && this.options.optimistic(call) || undefined)
        .map(([key, change]) => [canonicalKey(key), change] as const);
      if (changes.length > 0) return (update) => changes.forEach(([key, change]) => update(key, change));
    } catch (error) {
      // The params may be an older build's. The action is sent all the same.
      console.error(error);
    }
  }

  #send(
    held: StoredAction,
    saved: ActionRecord | undefined,
    call: Call,
    options?: DispatchOptions,
  ): Promise<unknown> {
    const kept: OutboxOptions = { ...options, "~keeper": held };
    if (saved) {
      kept.idempotencyKey = saved.key;
      // Age alone never ends an action that has not left.
      kept.timeout ??= Infinity;
    }
    held.isOptimistic = !!options?.optimistic;
    if (held.wasSentElsewhere) this.#shared.add(held);
    this.#actions.set(held.name, held);
    return this.next(call.action, call.params, kept);
  }

  #end(held: StoredAction, error?: UplinkError): boolean {
    this.#actions.delete(held.name);
    this.#shared.delete(held);
    return held.end(error);
  }

  #report(call: Call, outcome: Outcome): void {
    const { options, session } = this;
    const { error } = outcome;
    if (options.onSettled) safely(() => options.onSettled!({ ...call, ...outcome }));
    else if (error) {
      const message = `"${call.action}", which another page dispatched, failed: ${error.message}`;
      session.report(new UplinkError(error.code, message, error));
    }
  }
}
