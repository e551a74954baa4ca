import type { UplinkError } from "../../protocol/errors.ts";
import { badDefinition } from "../common/errors.ts";

/** The `:params` of a pattern, decoded. */
export type Params<Pattern extends string = string> = string extends Pattern ? Record<string, string>
  : { [Name in ParamNames<Pattern>]: string };

type ParamNames<Pattern> = Pattern extends `${string}:${infer Name}/${infer Rest}` ? Name | ParamNames<Rest>
  : Pattern extends `${string}:${infer Name}` ? Name
  : never;

export interface Match<Rule> {
  rule: Rule;
  params: Params;
}

interface Entry<Rule> {
  pattern: string;
  expression: RegExp;
  names: string[];
  rule: Rule;
}

const PARAM = /:([A-Za-z_]\w*)(?=\/|$)/g;
const NO_PARAMS: Params = Object.freeze({});

/** A whitelist of patterns. A name without params wins; among the rest, the first declared. */
export class PatternTable<Rule> {
  readonly #exact = new Map<string, Match<Rule>>();
  readonly #patterns = new Map<string, Entry<Rule>>();
  readonly declared: string[] = [];
  /** A cache of resolved names. It also lets the subscribers of one key share one object. */
  readonly recent: Map<string, Match<Rule> & { key: string }> = new Map();

  constructor(readonly kind: string) {}

  add(pattern: string, rule: Rule): void {
    const names = Array.from(pattern.matchAll(PARAM), (match) => match[1]);
    if (/[:*]/.test(pattern.replace(PARAM, ""))) {
      throw this.#bad(pattern, 'has a stray ":" or "*". End a segment with a param, as in "/users/:id"');
    }
    if (new Set(names).size < names.length) throw this.#bad(pattern, "uses a param twice. Rename one");
    if (this.has(pattern)) throw this.#bad(pattern, "is declared twice. Remove or rename one");
    const source = toSource(pattern);
    if (names.length === 0) this.#exact.set(pattern, { rule, params: NO_PARAMS });
    else this.#patterns.set(source, { pattern, expression: new RegExp(`^${source}$`), names, rule });
    this.declared.push(pattern);
    this.recent.clear();
  }

  /** Whether the pattern is declared, under any names for its params. */
  has(pattern: string): boolean {
    return this.#exact.has(pattern) || this.#patterns.has(toSource(pattern));
  }

  match(key: string): Match<Rule> | undefined {
    const exact = this.#exact.get(key);
    if (exact) return exact;
    for (const { expression, names, rule } of this.#patterns.values()) {
      const found = expression.exec(key);
      if (!found) continue;
      const values = found.slice(1).map((value) => value.replace(/%25|%2F/g, decodeURIComponent));
      return { rule, params: Object.freeze(Object.fromEntries(names.map((name, i) => [name, values[i]]))) };
    }
  }

  /** The pattern that `match` would choose. */
  patternOf(key: string): string | undefined {
    if (this.#exact.has(key)) return key;
    for (const { expression, pattern } of this.#patterns.values()) if (expression.test(key)) return pattern;
  }

  #bad(pattern: string, problem: string): UplinkError {
    return badDefinition(`The ${this.kind} "${pattern}" ${problem}`);
  }
}

function toSource(pattern: string): string {
  return pattern.replace(/[.+?^${}()|[\]\\]/g, "\\$&").replace(PARAM, "([^/]+)");
}
