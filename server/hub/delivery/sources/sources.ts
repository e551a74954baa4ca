import type { Readable } from "../../../app/readable.ts";
import { badDefinition } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { Written } from "../../engine/state.ts";
import type { StateReader } from "../../engine/state_reader.ts";
import type { MemoryBudget } from "../../storage/memory.ts";
import { NO_SUBSCRIPTIONS, type Subscription } from "../sessions/connection.ts";
import type { Source, SourceFactory } from "./source.ts";
import { StoreSource } from "./store_source.ts";
import { TurnBudget } from "./turn_budget.ts";
import { TurnCache } from "./turn_cache.ts";
import { Views } from "./views.ts";
import { Windows } from "./windows.ts";

/** One hub's sources, by the names that rules give. */
export class Sources {
  readonly cache = new TurnCache();
  readonly budget = new TurnBudget();
  readonly #byName = new Map<string, Source>();

  constructor(private readonly context: Context, private readonly reader: StateReader, memory: MemoryBudget) {
    this.#byName.set("store", new StoreSource(reader, this.cache));
    this.#byName.set("window", new Windows(context.limits, reader, this.cache, this.budget));
    this.#byName.set("view", new Views(context, reader, this.cache, memory));
  }

  of({ key, rule: { source: name } }: Readable): Source {
    let source = this.#byName.get(name);
    if (source) return source;
    const create = this.context.definition.sources.get(name) as SourceFactory | undefined;
    if (!create) throw badDefinition(`"${key}" needs the source "${name}", which the app does not add`);
    this.#byName.set(name, source = create(this.context, this.reader));
    return source;
  }

  affected(written: Written): readonly Subscription[] {
    let all = NO_SUBSCRIPTIONS;
    for (const source of this.#byName.values()) {
      const affected = source.affected?.(written);
      if (affected?.length) all = all.length === 0 ? affected : all.concat(affected);
    }
    return all;
  }

  endTurn(): void {
    this.cache.clear();
    this.budget.reset();
    for (const source of this.#byName.values()) source.endTurn?.();
  }
}
