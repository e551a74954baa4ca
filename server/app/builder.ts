import { badDefinition } from "../common/errors.ts";
import { Definition, type Hook, type Middleware } from "./definition.ts";
import { PatternTable } from "./patterns.ts";
import {
  synchronous,
  toActionRule,
  toListRule,
  toPattern,
  toReadRule,
  toStoreRule,
  toTaskRule,
  toViewRule,
} from "./rules.ts";
import type { AppOptions, User } from "./types.ts";

/** Implements `App`, without its types. Declaring changes it in place; `part` and `merge` do not. */
export class Builder {
  readonly "~definition": Definition;
  /** The hubs in which the names declared from here on exist. Undefined for every hub. */
  #hubs: PatternTable<null> | undefined;
  /** Replaced and never changed in place, as each action keeps the array that it was declared with. */
  #middleware: Middleware[] = [];

  constructor(options: AppOptions<User, unknown>) {
    this["~definition"] = new Definition(options);
  }

  store(pattern: string, options?: object): this {
    const rule = toStoreRule(pattern, options, this["~definition"].limits.depth);
    return this.#declare(pattern, rule, ({ stores }) => stores);
  }

  list(pattern: string, options: object = {}): this {
    return this.#declare(pattern, toListRule(pattern, options), ({ lists }) => lists);
  }

  view(pattern: string, ...rest: unknown[]): this {
    const compute = rest.pop();
    return this.#declare(pattern, toViewRule(pattern, rest[0] ?? {}, compute), ({ stores }) => stores);
  }

  event(pattern: string, options: object = {}): this {
    return this.#declare(pattern, toReadRule("event", pattern, options), ({ events }) => events);
  }

  presence(pattern: string, options: object = {}): this {
    return this.#declare(pattern, toReadRule("presence", pattern, options), ({ presence }) => presence);
  }

  action(pattern: string, ...rest: unknown[]): this {
    const handler = rest.pop();
    const rule = toActionRule(pattern, rest[0], handler, this.#middleware);
    return this.#declare(pattern, rule, ({ actions }) => actions);
  }

  task(pattern: string, ...rest: unknown[]): this {
    const run = rest.pop();
    return this.#declare(pattern, toTaskRule(pattern, rest[0], run), ({ actions }) => actions);
  }

  onConnect(hook: unknown): this {
    return this.#hook("connect", hook);
  }

  onDisconnect(hook: unknown): this {
    return this.#hook("disconnect", hook);
  }

  use(middleware: unknown): this {
    this.#middleware = [...this.#middleware, synchronous<Middleware>(middleware, "The middleware")];
    return this;
  }

  part(options: { hubs?: string[] } = {}): Builder {
    const part = this.#copy();
    if (options.hubs !== undefined) part.#hubs = this.#narrowTo(options.hubs);
    return part;
  }

  merge(...parts: unknown[]): Builder {
    const merged = this.#copy();
    for (const part of parts) {
      const fix = "Start each part with base.part(), from the one app that defineUplink made";
      if (part === this) throw badDefinition(`merge was given the app itself. ${fix}`);
      // Merging a part of another app would silently lose that app's `authenticate`.
      if (!(part instanceof Builder) || part["~definition"].options !== this["~definition"].options) {
        throw badDefinition(`merge was given something that is not a part of this app. ${fix}`);
      }
      merged["~definition"].include(part["~definition"]);
    }
    return merged;
  }

  #copy(): Builder {
    const copy = new Builder(this["~definition"].options);
    copy["~definition"].include(this["~definition"]);
    copy.#hubs = this.#hubs;
    copy.#middleware = this.#middleware;
    return copy;
  }

  #narrowTo(patterns: string[]): PatternTable<null> {
    if (!Array.isArray(patterns) || patterns.length === 0) {
      throw badDefinition(
        'A part\'s hubs must list a pattern, as in ["team-:id"]. Leave it out for all hubs',
      );
    }
    const allowed = this.#hubs ?? this["~definition"].hubs;
    const hubs = new PatternTable<null>("hub");
    for (const pattern of patterns) {
      hubs.add(pattern, null);
      // Matched as if it were a name, a pattern fits only the patterns that allow all of its hubs.
      if (allowed.match(pattern)) continue;
      const owner = this.#hubs ? "the part that it comes from" : "defineUplink";
      throw badDefinition(
        `A part names the hub "${pattern}", which is not among ${JSON.stringify(allowed.declared)}. ` +
          `Add it to the hubs of ${owner}`,
      );
    }
    return hubs;
  }

  #declare<Rule>(given: string, rule: Rule, tableOf: (definition: Definition) => PatternTable<Rule>): this {
    const pattern = toPattern(tableOf(this["~definition"]).kind, given);
    this["~definition"].declare({ hubs: this.#hubs, addTo: (target) => tableOf(target).add(pattern, rule) });
    return this;
  }

  #hook(kind: keyof Definition["hooks"], given: unknown): this {
    const hook = synchronous<Hook>(given, `The ${kind} hook`);
    this["~definition"].declare({ hubs: this.#hubs, addTo: ({ hooks }) => hooks[kind].push(hook) });
    return this;
  }
}
