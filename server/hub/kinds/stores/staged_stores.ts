import type { Json } from "../../../../protocol/json.ts";
import type { Resolved, StoreRule } from "../../../app/definition.ts";
import type { ChangeLine, Staged } from "../../storage/stored_kind.ts";
import { overwrite } from "../../values/backcompat.ts";
import type { SchemaOutputs } from "../../values/schema_outputs.ts";
import type { StagedValue } from "../../values/staged_value.ts";
import type { StoreChange, Stores, StoreValue, Write } from "./stores.ts";

interface StagedStore {
  store: Resolved<StoreRule>;
  before: StoreValue;
  value: StagedValue;
  /** What was last done to it. A write that threw does not count. */
  last: "nothing" | "write" | "delete";
  /** Whether `value` began at `initial` after a delete, rather than at `before`. */
  reset: boolean;
}

interface StoreWrite {
  key: string;
  store: Resolved<StoreRule>;
  before: StoreValue;
  write: Write;
}

/** The stores as one transaction sees and changes them. */
export class StagedStores implements Staged<StoreChange> {
  readonly #staged = new Map<string, StagedStore>();
  readonly #writes: StoreWrite[] = [];

  constructor(private readonly stores: Stores, private readonly outputs: SchemaOutputs) {}

  get(store: Resolved<StoreRule>): Json {
    return this.outputs.add(store.rule.schema, this.#staged.get(store.key)?.value ?? this.stores.read(store));
  }

  write(store: Resolved<StoreRule>, work: (value: StagedValue) => Json): Json {
    const staged = this.#stage(store);
    const { value } = staged;
    const result = work(value);
    // `work` may have deleted the store.
    if (staged.value === value) staged.last = "write";
    return result;
  }

  delete(store: Resolved<StoreRule>): void {
    const { initial: value, initialSize: size } = store.rule;
    const staged = this.#stage(store);
    staged.value = this.stores.stage(store, { value, size }, this.outputs);
    staged.last = "delete";
    staged.reset = true;
  }

  /** Writing what a store already holds is no change, unless that is its `initial`. */
  finish(): boolean {
    for (const { store, before, value: staged, last, reset } of this.#staged.values()) {
      if (last === "nothing" || last === "delete" && !before.written) continue;
      const write: Write = staged.finish();
      if (reset && before.written) write.patch = overwrite(before.value, write.value);
      if (last === "delete") write.deleted = true;
      if (write.patch.length > 0 || !before.written) {
        this.#writes.push({ key: store.key, store, before, write });
      }
    }
    return this.#writes.length > 0;
  }

  commit(): StoreChange[] {
    return this.#writes.map(({ key, store, before, write }) => {
      this.stores.write(store, before, write);
      return { key, commit: { before: before.value, patch: write.patch } };
    });
  }

  *describe(): Iterable<ChangeLine> {
    for (const { key, write } of this.#writes) {
      if (write.deleted) yield [key, "delete", ""];
      else if (write.patch.length === 0) yield [key, "replace", "", write.value];
      for (const { op, path, ...rest } of write.deleted ? [] : write.patch) {
        yield [key, op, path, Object.keys(rest).length > 1 ? rest : Object.values(rest)[0]];
      }
    }
  }

  #stage(store: Resolved<StoreRule>): StagedStore {
    let staged = this.#staged.get(store.key);
    if (staged) return staged;
    const before = this.stores.read(store);
    const value = this.stores.stage(store, before, this.outputs);
    staged = { store, before, value, last: "nothing", reset: false };
    this.#staged.set(store.key, staged);
    return staged;
  }
}
