import { fromWire, toWire, UplinkError, type WireError } from "../../protocol/errors.ts";
import { byteLength, type Json, toJson } from "../../protocol/json.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import { badDefinition, badRequest, overLimit } from "../common/errors.ts";
import { exceeds } from "../common/text.ts";
import { type Limits, resolveLimits } from "./limits.ts";
import { type Match, PatternTable } from "./patterns.ts";
import type { ScheduledEntry } from "./schedule_types.ts";
import type { Schema } from "./schema.ts";
import type {
  AppOptions,
  Guard,
  MiddlewareContext,
  PrepareContext,
  ReadContext,
  Transaction,
  User,
} from "./types.ts";

export interface ReadRule {
  schema?: Schema;
  read?: Guard;
  /** Anyone may read it, and a cache may keep it. It has no guard. */
  public?: boolean;
}

/** The rule of a key that clients GET, or subscribe to as a store. */
export interface ReadableRule extends ReadRule {
  /** What serves the key: "store", "view", "window" for a list, or a name in `Definition.sources`. */
  source: string;
}

export interface StoreRule extends ReadableRule {
  initial: Json;
  initialSize: number;
  /** The schema version. A value that was stored without one counts as 1. */
  version: number;
  migrate?(old: unknown, from: number): unknown;
}

export type ListRule = Pick<StoreRule, "source" | "schema" | "read" | "version" | "migrate">;

export interface ViewRule extends ReadableRule {
  compute(context: ReadContext): unknown;
}

/** Synchronous. What it returns is merged into `var`. */
export type Middleware = (context: MiddlewareContext) => object | void;

export interface ActionRule {
  input?: Schema;
  /** Clients get `not_found` for it. */
  internal: boolean;
  /** In the order that they run. */
  middleware: Middleware[];
  prepare?(context: Omit<PrepareContext, "env"> & { env: unknown }, input: unknown): unknown;
  handler(tx: Transaction, input: unknown, prepared: unknown): unknown;
  /** Tasks share the actions' names, as `schedule` starts both. */
  task?: TaskRule;
}

export interface TaskRule {
  attempts: number;
  timeoutMs: number;
  run(task: object, input: unknown): unknown;
  onFailure?(tx: Transaction, input: unknown, error: UplinkError): unknown;
}

export type Hook = (tx: Transaction, reason: string) => unknown;

/** A canonical key and what the app declares for it. */
export interface Resolved<Rule> extends Match<Rule> {
  key: string;
}

/** One name or hook. A part shares its base's declarations, so a merge can take each once. */
export interface Declaration {
  /** The hubs that it exists in. Undefined for all. */
  hubs: PatternTable<null> | undefined;
  addTo(definition: Definition): void;
}

const MAX_HUB_NAME_BYTES = 256;
const RECENT_NAMES = 2000;
/** A caller can do nothing about these, so whoever runs the server has to hear of them. */
const DEPLOY_FAULTS = ["bad_definition", "unsupported_format"];

/** An app as the hub reads it: the builder's tables without their types. */
export class Definition {
  readonly limits: Limits;
  /** Views and the keys of added sources are here too, as clients name them all alike. */
  readonly stores: PatternTable<ReadableRule> = new PatternTable("store");
  readonly lists: PatternTable<ListRule> = new PatternTable("list");
  readonly events: PatternTable<ReadRule> = new PatternTable("event");
  readonly presence: PatternTable<ReadRule> = new PatternTable("presence");
  readonly actions: PatternTable<ActionRule> = new PatternTable("action");
  readonly hooks: Record<"connect" | "disconnect", Hook[]> = { connect: [], disconnect: [] };
  readonly hubs: PatternTable<null> = new PatternTable("hub");
  /** The stored kinds that the app adds to the built-in ones. Only the hub knows their type, `StoredKind`. */
  readonly kinds: Set<object> = new Set();
  /** Set by the test kit alone, whose callers may see what went wrong. */
  describe: ((error: unknown) => WireError) | undefined;
  /** Set by the test kit alone, whose clock waits for the app's own I/O. */
  onWork: ((work: Promise<unknown>) => void) | undefined;
  readonly #declarations = new Set<Declaration>();
  /** The `hubs` of each part that has some. */
  readonly #scopes = new Set<PatternTable<null>>();
  /** Hubs that are in the same scopes share one definition. */
  readonly #narrowed = new Map<string, { hub: string; definition: Definition }>();
  readonly #sources = new Map<string, object>();
  #whole: Definition = this;

  constructor(readonly options: AppOptions<User, unknown>) {
    this.limits = resolveLimits(options.limits);
    for (const pattern of options.hubs ?? ["default"]) this.hubs.add(pattern, null);
    for (const origin of options.origins ?? []) {
      if (origin === "*" || /^[a-z][\w+.-]*:\/\/[^/*\sA-Z]+$/.test(origin)) continue;
      const fix = 'Write it as browsers send it, like "https://example.com", with no path';
      throw badDefinition(`"${origin}" is not an origin. ${fix}`);
    }
  }

  /** The sources that the whole app adds, by name. Only the hub knows their type, `SourceFactory`. */
  get sources(): Map<string, object> {
    return this.#whole.#sources;
  }

  declare(declaration: Declaration): void {
    if (this.#declarations.has(declaration)) return;
    declaration.addTo(this);
    this.#checkListKeys();
    this.#declarations.add(declaration);
    if (declaration.hubs) this.#scopes.add(declaration.hubs);
    for (const { hub, definition } of this.#narrowed.values()) {
      if (existsIn(hub, declaration)) declaration.addTo(definition);
    }
  }

  include(other: Definition): void {
    for (const declaration of other.#declarations) this.declare(declaration);
  }

  /** The same app, with only the names and hooks that exist in one hub. */
  forHub(hub: string): Definition {
    if (this.#whole !== this) return this.#whole.forHub(hub);
    if (this.#scopes.size === 0) return this;
    let scopes = "";
    for (const scope of this.#scopes) scopes += scope.match(hub) ? "y" : "n";
    const known = this.#narrowed.get(scopes);
    if (known) return known.definition;
    const definition = new Definition(this.options);
    definition.#whole = this;
    for (const declaration of this.#declarations) {
      if (existsIn(hub, declaration)) declaration.addTo(definition);
    }
    this.#narrowed.set(scopes, { hub, definition });
    return definition;
  }

  /** Finds what a name from outside refers to, whatever its spelling. */
  resolve<Rule>(table: PatternTable<Rule>, name: string): Resolved<Rule> {
    let resolved = table.recent.get(name);
    if (resolved) return resolved;
    if (table.recent.size >= RECENT_NAMES) table.recent.clear();
    table.recent.set(name, resolved = this.#lookUp(table, name));
    return resolved;
  }

  /** As `resolve`, but returns nothing for a name that is malformed or not declared. */
  find<Rule>(table: PatternTable<Rule>, name: string): Resolved<Rule> | undefined {
    try {
      return this.resolve(table, name);
    } catch {
      return undefined;
    }
  }

  /** A GET and an optimistic change tell a store from a list by its key alone. */
  #checkListKeys(): void {
    const shared = this.lists.declared.find((pattern) => this.stores.has(pattern));
    if (shared === undefined) return;
    throw badDefinition(`The list "${shared}" has the key of a store or view. Rename one`);
  }

  #lookUp<Rule>(table: PatternTable<Rule>, name: string): Resolved<Rule> {
    if (typeof name !== "string") throw badRequest(`The ${table.kind} name is no string`);
    const { keyBytes } = this.limits;
    // Percent-encoding triples a key at most, so anything longer is refused unread.
    const key = name.length > 3 * keyBytes ? name : canonicalKey(name);
    if (exceeds(key, keyBytes)) throw overLimit(`The ${table.kind} name`, keyBytes, "key_too_long");
    const match = key.startsWith("/_") ? undefined : table.match(key);
    if (match) return { key, rule: match.rule, params: match.params };
    throw this.notFound(table, key);
  }

  /** A client gets this for an internal action too, so the message must not reveal that one exists. */
  notFound<Rule>(table: PatternTable<Rule>, key: string): UplinkError {
    const problem = `The app declares no ${table.kind} "${key}"`;
    if (table.kind === "store" && this.lists.match(key)) {
      const fix = "use list(key) on the server, or uplink-edge/lists in a client";
      return new UplinkError("not_found", `${problem}. It is a list: ${fix}`);
    }
    const where = this.#whole === this
      ? ""
      : " in this hub. Check the name, and that its part's hubs include this one";
    return new UplinkError("not_found", problem + where);
  }

  checkHub(name: string): void {
    const fit = typeof name === "string" && byteLength(name) <= MAX_HUB_NAME_BYTES &&
      !/[\p{Cc}\p{Cs}]/u.test(name);
    if (fit && this.hubs.match(name)) return;
    const fix = name === "default"
      ? "That is the one used when none is named: give the client a hub, or add ?hub= to the URL"
      : "Check the name, and that it fits one of the app's hubs";
    const shown = JSON.stringify(`${name}`.slice(0, 99));
    throw new UplinkError("not_found", `The app declares no hub ${shown}. ${fix}`);
  }

  /** `work` is what a task's function or a `prepare` has returned. */
  reportWork(work: unknown): void {
    if (work instanceof Promise) this.#whole.onWork?.(work);
  }

  report(error: unknown, hub: string, source: string, entry?: ScheduledEntry): void {
    const context = entry ? { hub, source, entry } : { hub, source };
    const log = (problem: unknown): void =>
      console.error("Uplink: %s failed in hub %s:", source, JSON.stringify(hub), problem);
    try {
      Promise.resolve(this.options.onError ? this.options.onError(error, context) : log(error))
        .catch(log);
    } catch (hookError) {
      log(hookError);
    }
  }

  /** What a caller may learn of an error. Anything but an `UplinkError` is reported and hidden. */
  expose(error: unknown, hub: string, source: string): WireError {
    if (error instanceof UplinkError) {
      if (DEPLOY_FAULTS.includes(error.code) && !exposed.has(error)) this.report(error, hub, source);
      try {
        return toJson(toWire(error), this.limits.depth) as unknown as WireError;
      } catch (badDetails) {
        const problem = new TypeError("An error's details must be JSON", { cause: badDetails });
        return this.expose(problem, hub, source);
      }
    }
    this.report(error, hub, source);
    return this.#whole.describe?.(error) ??
      { code: "internal", message: "The server hit an error; its log has the cause" };
  }
}

const exposed = new WeakSet<UplinkError>();

/** Turns the result of `expose` back into an error, which the next `expose` will not report again. */
export function fromExposed(wire: WireError): UplinkError {
  const error = fromWire(wire);
  exposed.add(error);
  return error;
}

function existsIn(hub: string, { hubs }: Declaration): boolean {
  return !hubs || hubs.match(hub) !== undefined;
}
