import type { Json } from "../../../../protocol/json.ts";
import type { Resolved, StoreRule } from "../../../app/definition.ts";
import type { Limits } from "../../../app/limits.ts";
import { overwrite, type StoreValue, type Write } from "./stores.ts";
import type { ReadValues } from "../../values/read_values.ts";
import { StagedValue } from "../../values/staged_value.ts";
import type { Reader } from "../../engine/reader.ts";

interface Staged {
  store: Resolved<StoreRule>;
  before: StoreValue;
  value: StagedValue;
  /** What was last done to it. A write that threw does not count. */
  last: "nothing" | "write" | "delete";
  /** Whether `value` began at `initial` after a delete, rather than at `before`. */
  reset: boolean;
}

export interface StoreWrite {
  store: Resolved<StoreRule>;
  before: StoreValue;
  write: Write;
}

/** The stores as one transaction sees and changes them. */
export class StagedStores {
  readonly #staged = new Map<string, Staged>();

  constructor(
    private readonly reader: Reader,
    private readonly limits: Limits,
    private readonly reads: ReadValues,
  ) {}

  get(store: Resolved<StoreRule>): Json {
    return this.reads.add(store.rule.schema, this.#staged.get(store.key)?.value ?? this.reader.read(store));
  }

  write(store: Resolved<StoreRule>, work: (value: StagedValue) => Json): Json {
    const staged = this.#stage(store);
    const { value } = staged;
    const result = work(value);
    // The store may have been deleted meanwhile, by the function itself.
    if (staged.value === value) staged.last = "write";
    return result;
  }

  delete(store: Resolved<StoreRule>): void {
    const { initial: value, initialSize: size } = store.rule;
    const staged = this.#stage(store);
    staged.value = this.#begin(store, { value, size });
    staged.last = "delete";
    staged.reset = true;
  }

  /** What there is to commit. Writing what a store already holds is nothing, unless that is its `initial`. */
  finish(): StoreWrite[] {
    const writes: StoreWrite[] = [];
    for (const { store, before, value: staged, last, reset } of this.#staged.values()) {
      if (last === "nothing" || last === "delete" && !before.written) continue;
      const write: Write = staged.finish();
      if (reset && before.written) write.patch = overwrite(before.value, write.value);
      if (last === "delete") write.deleted = true;
      if (write.patch.length > 0 || !before.written) writes.push({ store, before, write });
    }
    return writes;
  }

  #stage(store: Resolved<StoreRule>): Staged {
    let staged = this.#staged.get(store.key);
    if (staged) return staged;
    const before = this.reader.read(store);
    staged = { store, before, value: this.#begin(store, before), last: "nothing", reset: false };
    this.#staged.set(store.key, staged);
    return staged;
  }

  #begin(
    { key, rule: { schema, initial } }: Resolved<StoreRule>,
    from: { value: Json; size: number },
  ): StagedValue {
    const { depth, storeBytes: maxBytes } = this.limits;
    const { reads } = this;
    return new StagedValue(from, { subject: `the store "${key}"`, schema, initial, maxBytes, depth, reads });
  }
}
