import type { Json } from "../../../protocol/json.ts";
import type { Resolved, StoreRule } from "../../app/definition.ts";
import { badDefinition } from "../../common/errors.ts";
import { ListReader } from "../kinds/lists/list_reader.ts";
import type { StoreValue } from "../kinds/stores/stores.ts";
import type { Log } from "../storage/log.ts";
import type { StoredKind } from "../storage/stored_kind.ts";
import type { SchemaOutputs } from "../values/schema_outputs.ts";
import type { Context } from "./context.ts";
import type { StateView } from "./group_commit.ts";

/** Read-only access to the state. Values are always in the schema version that the app declares. */
export class StateReader {
  readonly lists: ListReader;

  constructor(
    private readonly context: Context,
    private readonly batches: StateView<"epoch" | "batch" | "log" | "stores" | "lists" | "table">,
  ) {
    this.lists = new ListReader(context, () => batches.state.lists);
  }

  get epoch(): string {
    return this.batches.state.epoch;
  }

  /** The last commit, written or not. */
  get seq(): number {
    return this.batches.state.batch.seq;
  }

  /** The last commit that has been written. */
  get head(): number {
    return this.batches.state.log.head.seq;
  }

  get log(): Pick<Log, "reaches" | "eventsAfter"> {
    return this.batches.state.log;
  }

  /** A store that is stored, and so not a view. */
  resolve(name: string): Resolved<StoreRule> {
    const { definition } = this.context;
    const target = definition.resolve(definition.stores, name);
    const { key, rule: { source } } = target;
    if (source === "store") return target as Resolved<StoreRule>;
    if (source !== "view") {
      throw badDefinition(
        `"${key}" is not a store. Its source, "${source}", serves only clients and hub calls`,
      );
    }
    const fix = "Read or write the stores that it is computed from; a plain function can share its code";
    throw badDefinition(`"${key}" is a view, which is only for subscribers. ${fix}`);
  }

  read(store: Resolved<StoreRule>): StoreValue {
    return this.batches.state.stores.read(store);
  }

  /** For the source of a stored kind. The table is replaced whenever the hub is loaded, so it must not be kept. */
  table<Table>(kind: StoredKind<Table>): Table {
    return this.batches.state.table(kind);
  }

  /** Adds the value to `outputs`, since the action may store it elsewhere. */
  get(name: string, outputs?: SchemaOutputs): Json {
    const store = this.resolve(name);
    const stored = this.read(store);
    outputs?.add(store.rule.schema, stored);
    return stored.value;
  }
}
