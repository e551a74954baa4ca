import { sizeOf } from "../../protocol/diff.ts";
import { UplinkError } from "../../protocol/errors.ts";
import { toJson } from "../../protocol/json.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import { share } from "../../protocol/patch.ts";
import type { Shape, Shaped } from "../../protocol/shape.ts";
import { type ActionRule, Definition, type Hook, type ReadRule } from "./definition.ts";
import type { PatternTable } from "./patterns.ts";
import type { Schema } from "./schema.ts";
import type {
  AppOptions,
  ConnectReason,
  DisconnectReason,
  Guard,
  HookTransaction,
  PrepareContext,
  Transaction,
  User,
} from "./types.ts";

type Having<S extends Shape> = { readonly "~shape": S };

type With<S extends Shape, Table extends keyof Shape, Pattern extends string, Value> = {
  [T in keyof Shape]: T extends Table ? S[T] & { [P in Pattern]: Value } : S[T];
};

/** Any app, as the hosts take it. */
export interface AnyApp extends Shaped {
  readonly "~definition": Definition;
}

/** An app's definition. Each step returns it with one more name in its type. */
export class App<S extends Shape, U extends User> {
  /** Carries types to the client. It has no value. */
  declare readonly "~shape": S;
  /** For the hosts; not part of the public API. */
  readonly "~definition": Definition;

  constructor(options: AppOptions<U>) {
    this["~definition"] = new Definition(options);
  }

  /** Declares stores: JSON values that clients subscribe to. `schema` checks every write. */
  store<Pattern extends string, Value>(
    pattern: Pattern,
    options: {
      initial: Value;
      schema?: Schema<unknown, Value>;
      read?: Guard<Having<With<S, "stores", Pattern, Value>>, U, Pattern>;
    },
  ): App<With<S, "stores", Pattern, Value>, U> {
    const { stores, limits } = this["~definition"];
    if (options?.initial === undefined) {
      throw badDefinition(`The store "${pattern}" has no initial value. Add one, such as { initial: null }`);
    }
    const initial = share(undefined, toJson(options.initial, limits.depth));
    return this.#declare(stores, pattern, { ...options as ReadRule, initial, initialSize: sizeOf(initial) });
  }

  /** Declares events: messages that clients listen to. `schema` checks and types their params. */
  event<Pattern extends string, Value = unknown>(
    pattern: Pattern,
    options: { schema?: Schema<unknown, Value>; read?: Guard<Having<S>, U, Pattern> } = {},
  ): App<With<S, "events", Pattern, Value>, U> {
    return this.#declare(this["~definition"].events, pattern, options as ReadRule);
  }

  /** Declares presences: who is here, each with a value of their own, which `schema` checks and types. */
  presence<Pattern extends string, Value = unknown>(
    pattern: Pattern,
    options: { schema?: Schema<unknown, Value>; read?: Guard<Having<S>, U, Pattern> } = {},
  ): App<With<S, "presence", Pattern, Value>, U> {
    return this.#declare(this["~definition"].presence, pattern, options as ReadRule);
  }

  /** Declares an action: a synchronous transaction that clients dispatch. Its result is the reply. */
  action<Pattern extends string, Result, Input = unknown>(
    pattern: Pattern,
    handler: (tx: Transaction<Having<S>, U, Pattern>, input: Input) => Result,
  ): App<With<S, "actions", Pattern, { params: Input; result: Result }>, U>;
  /** Declares an action whose params `input` checks, or whose I/O `prepare` does before the handler. */
  action<Pattern extends string, Result, Params = unknown, Input = unknown, Prepared = undefined>(
    pattern: Pattern,
    options: {
      input?: Schema<Params, Input>;
      prepare?(context: PrepareContext<Having<S>, U, Pattern>, input: Input): Prepared | Promise<Prepared>;
    },
    handler: (tx: Transaction<Having<S>, U, Pattern>, input: Input, prepared: Prepared) => Result,
  ): App<With<S, "actions", Pattern, { params: Params; result: Result }>, U>;
  action(pattern: string, ...rest: unknown[]): unknown {
    const handler = synchronous<ActionRule["handler"]>(rest.pop(), `The handler of "${pattern}"`);
    return this.#declare(this["~definition"].actions, pattern, { ...rest[0] as object, handler });
  }

  /** Runs when a session comes online. */
  onConnect(hook: (tx: HookTransaction<Having<S>, U>, reason: ConnectReason) => void): this {
    this["~definition"].hooks.connect.push(synchronous<Hook>(hook, "The connect hook"));
    return this;
  }

  /** Runs when a session goes offline: once after each `onConnect`, if need be after a restart. */
  onDisconnect(hook: (tx: HookTransaction<Having<S>, U>, reason: DisconnectReason) => void): this {
    this["~definition"].hooks.disconnect.push(synchronous<Hook>(hook, "The disconnect hook"));
    return this;
  }

  #declare<Rule extends object, Next>(table: PatternTable<Rule>, pattern: string, rule: Rule): Next {
    const subject = `The ${table.kind} "${pattern}"`;
    if (`${pattern}`.startsWith("/_")) {
      throw badDefinition(`${subject} starts with "/_", which is reserved for Uplink. Rename it`);
    }
    const { schema, input, read } = rule as ReadRule & Partial<ActionRule>;
    for (const given of [schema, input]) {
      if (given === undefined || typeof given?.["~standard"]?.validate === "function") continue;
      throw badDefinition(
        `${subject} has a schema that is not a Standard Schema. Use one from Zod or Valibot`,
      );
    }
    if (read !== undefined) synchronous(read, `The read guard of "${pattern}"`);
    let canonical: string;
    try {
      canonical = canonicalKey(pattern);
    } catch {
      throw badDefinition(`${subject} is not a path. Start it with "/" and leave no segment empty`);
    }
    table.add(canonical, rule);
    return this as unknown as Next;
  }
}

/**
 * Starts an app's definition, which runs unchanged on Deno and on Cloudflare.
 *
 * ```ts
 * const app = defineUplink()
 *   .store("/ping", { initial: { counter: 0 } })
 *   .action("/ping", (tx) => tx.update("/ping", (ping) => ping.counter++).counter);
 * ```
 */
export function defineUplink<U extends User = User>(options: AppOptions<U> = {}): App<Shape, U> {
  return new App(options);
}

function synchronous<Callback>(callback: unknown, subject: string): Callback {
  if (typeof callback !== "function") throw badDefinition(`${subject} is missing. Pass a function`);
  if (callback.constructor.name === "AsyncFunction") {
    throw badDefinition(`${subject} is async, but must be synchronous. Do I/O in an action's "prepare"`);
  }
  return callback as Callback;
}

function badDefinition(message: string): UplinkError {
  return new UplinkError("bad_definition", message);
}
