// One client's part in the stored outbox: it stores its own actions, and sends those of other pages with them.
//
// No page leads. Any page may send any record, as the idempotency key makes each run once. Each page sends the
// records in the same order, so whichever copy arrives first, the actions take effect in that order.
import { UplinkError } from "../../protocol/errors.ts";
import { randomId } from "../../protocol/ids.ts";
import { pack } from "../../protocol/payload.ts";
import type { Having, KeyIn, Shape, Shaped, Untyped } from "../../protocol/shape.ts";
import { safely } from "../common/emitter.ts";
import { MAX_DEPTH } from "../common/limits.ts";
import type { Dispatcher, DispatchOptions } from "../core/dispatch_options.ts";
import { changesOf, type Optimistic } from "../core/optimistic.ts";
import type { OutboxOptions } from "../core/outbox.ts";
import { scopeOf } from "../core/scope.ts";
import type { Session } from "../core/session.ts";
import { SenderLock } from "./outbox_lock.ts";
import {
  compareNames,
  isSameScope,
  nameFor,
  parseName,
  parseScope,
  type ScopeParts,
} from "./outbox_names.ts";
import { type ActionRecord, OutboxStorage, paramsOf, PROPAGATION_MS } from "./outbox_storage.ts";
import { SharedActions } from "./shared_actions.ts";
import { type ActionContext, StoredAction } from "./stored_action.ts";

/** Each of an app's actions with its params, so that a test of `action` narrows `params`. */
type Call<A extends Shaped = Untyped, Actions = A["~shape"]["actions"]> = {
  [Pattern in keyof Actions]: {
    action: KeyIn<Having<Shape & { actions: Pick<Actions, Pattern> }>, "actions">;
    params: Actions[Pattern] extends { params: infer Params } ? Params : never;
  };
}[keyof Actions];

/** The options of `persistOutbox`. */
export interface PersistOptions<A extends Shaped = Untyped> {
  /** Default `localStorage`. */
  storage?: Storage;
  /**
   * For how long an action that may have run is sent again. Keep it under the server's `sessionMs`.
   * Default 23 hours. An action that has not been sent waits for any length of time.
   */
  maxAge?: number;
  /** Gives an action from an earlier page its optimistic change again, as the function went with that page. */
  optimistic?(call: Call<A>): Optimistic<A> | undefined;
  /** Hears how each action from another page ended. Without it, a failure goes to the `error` event. */
  onSettled?(outcome: { action: string; params: unknown; result?: unknown; error?: UplinkError }): void;
}

type Outcome = { result?: unknown; error?: UplinkError };

const DEFAULT_MAX_AGE_MS = 23 * 3_600_000;
/** How long a connected client leaves a new record to the page that made it, which may have crashed since. */
const ADOPT_AFTER_MS = 1000;

export class StoredOutbox implements ActionContext {
  readonly storage: OutboxStorage;
  readonly maxAge: number;
  adopting = false;
  readonly #scope: string;
  readonly #parts: ScopeParts;
  readonly #lock: SenderLock;
  readonly #shared: SharedActions;
  /** This client's pending actions, by name. */
  readonly #actions = new Map<string, StoredAction>();
  /** Other pages' records that this client has yet to adopt, each with the time when it will. */
  readonly #due = new Map<string, number>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #stopObserving: (() => void) | undefined;
  #order = 0;
  #opened = false;
  #failureReported = false;

  constructor(
    private readonly next: Dispatcher,
    readonly session: Session,
    private readonly options: PersistOptions,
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
    let record: ActionRecord | undefined;
    if (options?.waitOffline !== false) {
      const [json, bytes] = pack(params, MAX_DEPTH);
      const key = options?.idempotencyKey ?? randomId();
      record = { format: 1, action, params: json, bytes, key, createdAt: Date.now() };
    }
    // With no connection, the next `open` puts the actions in order.
    if (this.session.connection.state === "open") this.#adopt([...this.#due.keys()]);
    // The order never goes back within one page, or behind a record that the page has seen.
    this.#order = Math.max(this.#order + 1, Date.now());
    const timesOut = !!record && options?.timeout === undefined;
    const stored = new StoredAction(this, nameFor(this.#scope, this.#order), record, false, timesOut);
    try {
      const result = await this.#send(stored, { action, params }, options);
      this.#end(stored);
      return result;
    } catch (error) {
      this.#end(stored, error as UplinkError);
      throw error;
    }
  }

  onRecord(name: string, record: ActionRecord | undefined): void {
    const stored = this.#actions.get(name);
    stored?.noteSent(record);
    if (stored?.wasSentElsewhere) this.#shared.add(stored);
    if (stored) return;
    if (!record) return void this.#due.delete(name);
    this.#noteOrder(name);
    if (this.#due.has(name) || !this.#isOwn(name)) return;
    this.#due.set(name, performance.now() + ADOPT_AFTER_MS);
    this.#timer ??= setTimeout(() => this.#adoptDue(), ADOPT_AFTER_MS);
  }

  onHold(name: string): void {
    const stored = this.#actions.get(name);
    // Another page puts a hold on this page's record before it sends the action.
    if (stored && !stored.restored) this.#shared.add(stored);
    stored?.endIfWithdrawn();
  }

  onStop(name: string): void {
    if (this.#isOwn(name)) this.#lock.acknowledge();
  }

  /** Not before the client is in use, as only a client that is closed stops observing. */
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

  /** The records of this server, hub and user that are not among this client's actions. */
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
    const unsent = [...this.#actions.values()].filter((stored) => !stored.wasSentHere);
    for (const stored of unsent.sort((a, b) => compareNames(a.name, b.name))) stored.moveToBack();
    this.adopting = false;
    // At the start no pause is needed, as connecting takes as long.
    if (atStart) return;
    // The page that made an action may be giving it up at this moment, and telling its caller that it had no
    // effect. After the pause, either that page has seen this page's hold or this page sees the record gone.
    for (const stored of found) stored.pause();
    setTimeout(() => found.forEach((stored) => stored.resume()), this.storage.spansTabs ? PROPAGATION_MS : 0);
  }

  #restore(name: string, atStart: boolean): StoredAction | undefined {
    const due = this.#due.get(name) ?? 0;
    this.#due.delete(name);
    const record = this.storage.get(name);
    if (!record || this.storage.isStopped(name)) return;
    const call = { action: record.action, params: paramsOf(record) };
    const stored = new StoredAction(this, name, record, true, true);
    // If another tab has just sent it, this client's stores may show its effect already.
    const optimistic = atStart || record.sentAt === undefined ? this.#optimistic(call) : undefined;
    const end = (outcome: Outcome, heard = false): void => {
      if (this.#end(stored, outcome.error) && !heard) this.#report(call, outcome);
    };
    const settle = (outcome: Outcome): void => {
      const wait = due - performance.now();
      if (wait <= 0 || record.sentAt === undefined) return end(outcome);
      // The page that has just sent it is most likely alive. If so it hears the outcome, and removes the record.
      setTimeout(() => end(outcome, !this.storage.get(name)), wait);
    };
    this.#send(stored, call, { optimistic })
      .then((result) => settle({ result }), (error) => settle({ error }));
    return stored;
  }

  #optimistic(call: Call): Optimistic | undefined {
    try {
      const changes = changesOf(this.options.optimistic && this.options.optimistic(call) || undefined);
      if (changes.length > 0) return (update) => changes.forEach(([key, change]) => update(key, change));
    } catch (error) {
      // The params may be an older build's. The action is sent all the same.
      console.error(error);
    }
  }

  #send(stored: StoredAction, call: Call, options?: DispatchOptions): Promise<unknown> {
    const forOutbox: OutboxOptions = { ...options, "~persistence": stored };
    if (stored.record) {
      forOutbox.idempotencyKey = stored.record.key;
      // Age alone never ends an action that has not been sent.
      forOutbox.timeout ??= Infinity;
    }
    stored.isOptimistic = !!options?.optimistic;
    if (stored.wasSentElsewhere) this.#shared.add(stored);
    this.#actions.set(stored.name, stored);
    return this.next(call.action, call.params, forOutbox);
  }

  #end(stored: StoredAction, error?: UplinkError): boolean {
    this.#actions.delete(stored.name);
    this.#shared.delete(stored);
    return stored.end(error);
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
