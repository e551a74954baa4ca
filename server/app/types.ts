// What an app's own functions are given.
import type { NoticeLevel } from "../../protocol/messages.ts";
import type {
  Arguments,
  Inside,
  Key,
  KeyIn,
  Only,
  OnlyStores,
  ParamsOf,
  ResultOf,
  Shaped,
  StoredKey,
  Untyped,
  ValueAt,
} from "../../protocol/shape.ts";
import type { Change, Immutable } from "../../protocol/value_types.ts";
import type { Limits } from "./limits.ts";
import type { ListReading, ListWriting } from "./list_types.ts";
import type { Observation } from "./observation.ts";
import type { Params } from "./patterns.ts";
import type { ScheduledEntry, Scheduler, Work } from "./schedule_types.ts";

/** What `authenticate` returns. It may hold more, as long as that is JSON. */
export interface User {
  /** Sessions and idempotency keys belong to this id. */
  id: string;
  /** Milliseconds since 1970. The client must bring new credentials before then, or it is cut off. */
  expiresAt?: number;
}

/** The type of `env` that an app was defined with. */
export type EnvOf<A extends Shaped> = A["~shape"] extends { env: infer Env } ? Env : Record<string, unknown>;

/** What a host may be given as `env`: any object, if the app names no type. */
export type EnvOption<A extends Shaped> = string extends keyof EnvOf<A> ? object : EnvOf<A>;

/** The options of `defineUplink`. */
export interface AppOptions<U extends User = User, Env = Record<string, unknown>> {
  /** Patterns of the allowed hub names. Only `"default"` if left out. */
  hubs?: string[];
  /** Runs for every connection and request. Return the user, or nothing for a guest; throw to refuse. */
  authenticate?(
    attempt: { request: Request; credentials: unknown; hub: string; env: Env },
  ): U | null | undefined | Promise<U | null | undefined>;
  /** Origins that may connect, besides the server's own. `"*"` admits all others, without their cookies. */
  origins?: string[];
  /** Names the deployed build. Clients get `restart` when it changes. */
  version?: string;
  /** The limits and timings to change. */
  limits?: Partial<Limits>;
  /** Gets each error that no caller can fix, with the `entry` if scheduled work failed. By default it is logged. */
  onError?(error: unknown, context: { hub: string; source: string; entry?: ScheduledEntry }): void;
  /** Gets an observation of each action, task, batch and connection. What it throws only goes to `onError`. */
  observe?(record: Observation): void;
}

/** Sessions, by public id, and users. */
export interface Recipients {
  /** One public session id, or several. */
  session?: string | string[];
  /** One user id, or several. Each stands for all of that user's sessions. */
  user?: string | string[];
}

/** Narrows who gets an event or a notice. */
export interface Audience {
  /** Only these. If it is given but undefined, nobody. */
  to?: Recipients;
  /** Not these, even if `to` names them. */
  except?: Recipients;
}

/** The session behind an action or a hook. */
export interface Session {
  /** Safe to show to others. */
  readonly id: string;
  /** JSON that the server keeps for as long as the session. Changes commit with the transaction. */
  data: Record<string, unknown>;
}

interface StoreReader<A extends Shaped> {
  /** A store's value, frozen. No guard applies. */
  get<K extends KeyIn<A, "stores">>(key: StoredKey<A, K>): Immutable<ValueAt<A, "stores", K>>;
}

interface StoreWriter<A extends Shaped> {
  /** Replaces a store's value. Clients get only the difference. */
  set<K extends KeyIn<A, "stores">>(
    key: StoredKey<A, K>,
    value: Immutable<ValueAt<A, "stores", K>>,
  ): void;
  /** Changes a store through a draft, and returns the new value. For a primitive, `change` must return it. */
  update<K extends KeyIn<A, "stores">, Inner = never>(
    key: StoredKey<A, K>,
    change: Change<ValueAt<A, "stores", K>, Inner>,
  ): Immutable<ValueAt<A, "stores", K>>;
  /** Forgets a store's value, so that it reads as its `initial` again. */
  delete<K extends KeyIn<A, "stores">>(key: StoredKey<A, K>): void;
}

interface StoreContext<A extends Shaped, U, Pattern extends string> extends StoreReader<OnlyStores<A>> {
  /** The hub's name. */
  readonly hub: string;
  /** Who is calling; undefined for a guest and for server code. */
  readonly user: U | undefined;
  /** The `:params` of the key or action. */
  readonly params: Params<Pattern>;
}

/** What guards, `prepare` and handlers all get. */
export interface ReadContext<A extends Shaped = Untyped, U = User, Pattern extends string = string>
  extends StoreContext<A, U, Pattern>, ListReading<Only<A, "lists">> {}

/** Decides who may read. It runs again whenever something that it read changes. */
export type Guard<A extends Shaped = Untyped, U = User, Pattern extends string = string> = (
  context: ReadContext<A, U, Pattern>,
) => unknown;

/** What a function given to `use` gets. */
export interface MiddlewareContext<A extends Shaped = Untyped, U = User, Var = object>
  extends ReadContext<A, U> {
  /** Undefined for a plain POST and for server code. */
  readonly session: Immutable<Session> | undefined;
  /** What the middleware before this one returned. */
  readonly var: Var;
}

/** What an action's `prepare` gets. */
export interface PrepareContext<
  A extends Shaped = Untyped,
  U = User,
  Pattern extends string = string,
  Var = object,
> extends ReadContext<A, U, Pattern> {
  /** Undefined for a plain POST and for server code. */
  readonly session: Immutable<Session> | undefined;
  /** The same if `prepare` runs again after a crash: hand it on as an idempotency key. */
  readonly actionId: string;
  /** What the action's middleware returned. */
  readonly var: Var;
  /** The Worker's bindings, or the `env` that `createUplink` was given on Deno. */
  readonly env: EnvOf<A>;
  /** Aborts when `limits.prepareMs` has passed. */
  readonly signal: AbortSignal;
}

/** A handler's view of the hub. All it does commits together, or not at all if the handler throws. */
export interface Transaction<
  A extends Shaped = Untyped,
  U = User,
  Pattern extends string = string,
  Var = object,
> extends
  StoreContext<A, U, Pattern>,
  StoreWriter<OnlyStores<A>>,
  ListWriting<Only<A, "lists">>,
  Scheduler<Work<A>> {
  /** Undefined for a plain POST and for server code. */
  readonly session: Session | undefined;
  /** Unique to this action, and the same for each of its retries. */
  readonly actionId: string;
  /** What the action's middleware returned. */
  readonly var: Var;
  /** Milliseconds since 1970: one time for the whole transaction. */
  readonly now: number;
  /** Removes an entry from the schedule, and stops its task. Returns whether the entry existed. */
  cancel(key: string): boolean;
  /** Sends an event to its listeners. */
  emit<K extends KeyIn<A, "events">>(
    name: Key<A, "events", K>,
    ...rest: Arguments<ValueAt<A, "eventInputs", K>, Audience>
  ): void;
  /** Sends a notice to all sessions, or to those chosen. */
  log(level: NoticeLevel, message: unknown, audience?: Audience): void;
  /** After this commit, closes all connections, and erases the hub once its messages have arrived. */
  destroy(): void;
}

/** What a task gets. It has no user and no session. */
export interface TaskContext<A extends Shaped = Untyped, Pattern extends string = string>
  extends Omit<ReadContext<A, never, Pattern>, "user"> {
  /** The same for each attempt: hand it on as an idempotency key. */
  readonly id: string;
  /** From 1. */
  readonly attempt: number;
  /** Aborts once the attempt is over: cancelled, replaced, timed out, stopped with its server, or done. */
  readonly signal: AbortSignal;
  /** The Worker's bindings, or the `env` that `createUplink` was given on Deno. */
  readonly env: EnvOf<A>;
  /** Runs an action of this hub, internal or not. Dispatches take effect in order, and none after the attempt. */
  dispatch<K extends KeyIn<Inside<A>, "actions">>(
    action: Key<Inside<A>, "actions", K>,
    ...rest: Arguments<ParamsOf<Inside<A>, K>, never>
  ): Promise<ResultOf<Inside<A>, K>>;
}

/** The transaction of a hook, which always has a session. */
export type HookTransaction<A extends Shaped = Untyped, U = User> = Transaction<A, U> & { session: Session };

/** Whether a session is seen for the first time. */
export type ConnectReason = "new" | "resumed";

/**
 * `closed`: the client said goodbye. `network`: the connection broke. `timeout`: it fell silent.
 * `restart`: the server went down. Otherwise the code of the error that the server closed it with.
 */
export type DisconnectReason = "closed" | "network" | "timeout" | "restart" | (string & Record<never, never>);
