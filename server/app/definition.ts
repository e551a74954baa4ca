import { toWire, UplinkError, type WireError } from "../../protocol/errors.ts";
import { byteLength, type Json, toJson } from "../../protocol/json.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import { type Limits, resolveLimits } from "./limits.ts";
import { type Match, PatternTable } from "./patterns.ts";
import type { Schema } from "./schema.ts";
import type { AppOptions, Guard, PrepareContext, Transaction } from "./types.ts";

export interface ReadRule {
  schema?: Schema;
  read?: Guard;
}

export interface StoreRule extends ReadRule {
  initial: Json;
  initialSize: number;
}

export interface ActionRule {
  input?: Schema;
  prepare?(context: PrepareContext, input: unknown): unknown;
  handler(tx: Transaction, input: unknown, prepared: unknown): unknown;
}

export type Hook = (tx: Transaction, reason: string) => unknown;

/** A canonical key and what the app declares for it. */
export interface Resolved<Rule> extends Match<Rule> {
  key: string;
}

const MAX_HUB_NAME_BYTES = 256;
const RECENT_NAMES = 2000;

/** An app as the hub reads it: the builder's tables without their types. */
export class Definition {
  readonly limits: Limits;
  readonly stores: PatternTable<StoreRule> = new PatternTable("store");
  readonly events: PatternTable<ReadRule> = new PatternTable("event");
  readonly presence: PatternTable<ReadRule> = new PatternTable("presence");
  readonly actions: PatternTable<ActionRule> = new PatternTable("action");
  readonly hooks: Record<"connect" | "disconnect", Hook[]> = { connect: [], disconnect: [] };
  readonly #hubs = new PatternTable<null>("hub");

  constructor(readonly options: AppOptions) {
    this.limits = resolveLimits(options.limits);
    for (const pattern of options.hubs ?? ["default"]) this.#hubs.add(pattern, null);
    for (const origin of options.origins ?? []) {
      if (origin === "*" || /^[a-z][\w+.-]*:\/\/[^/*\sA-Z]+$/.test(origin)) continue;
      const fix = 'Write it as browsers send it, like "https://example.com", with no path';
      throw new UplinkError("bad_definition", `"${origin}" is not an origin. ${fix}`);
    }
  }

  /** Finds what a name from outside refers to, whatever its spelling. */
  resolve<Rule>(table: PatternTable<Rule>, name: string): Resolved<Rule> {
    let resolved = table.recent.get(name);
    if (resolved) return resolved;
    if (table.recent.size >= RECENT_NAMES) table.recent.clear();
    table.recent.set(name, resolved = this.#lookUp(table, name));
    return resolved;
  }

  #lookUp<Rule>(table: PatternTable<Rule>, name: string): Resolved<Rule> {
    if (typeof name !== "string") throw new UplinkError("bad_request", `The ${table.kind} name is no string`);
    const { keyBytes } = this.limits;
    // Percent-encoding triples a key at most, so anything longer is refused unread.
    const key = name.length > 3 * keyBytes ? name : canonicalKey(name);
    if (byteLength(key) > keyBytes) {
      throw new UplinkError("key_too_long", `The ${table.kind} name is longer than ${keyBytes} bytes`);
    }
    const match = key.startsWith("/_") ? undefined : table.match(key);
    if (!match) throw new UplinkError("not_found", `The app declares no ${table.kind} "${key}"`);
    return { key, rule: match.rule, params: match.params };
  }

  checkHub(name: string): void {
    const fit = typeof name === "string" && byteLength(name) <= MAX_HUB_NAME_BYTES &&
      !/[\p{Cc}\p{Cs}]/u.test(name);
    if (fit && this.#hubs.match(name)) return;
    throw new UplinkError("not_found", `The app declares no hub ${JSON.stringify(`${name}`.slice(0, 99))}`);
  }

  report(error: unknown, hub: string, source: string): void {
    const log = (problem: unknown): void =>
      console.error("Uplink: %s failed in hub %s:", source, JSON.stringify(hub), problem);
    try {
      Promise.resolve(this.options.onError ? this.options.onError(error, { hub, source }) : log(error))
        .catch(log);
    } catch (hookError) {
      log(hookError);
    }
  }

  /** What a caller may learn of an error. Anything but an `UplinkError` is reported and hidden. */
  expose(error: unknown, hub: string, source: string): WireError {
    if (error instanceof UplinkError) {
      if (error.code === "bad_definition") this.report(error, hub, source);
      try {
        return toJson(toWire(error), this.limits.depth) as unknown as WireError;
      } catch (badDetails) {
        return this.expose(
          new TypeError("An error's details must be JSON", { cause: badDetails }),
          hub,
          source,
        );
      }
    }
    this.report(error, hub, source);
    return { code: "internal", message: "The server hit an error; its log has the cause" };
  }
}
