import { diff } from "../../../../protocol/diff.ts";
import { reorders } from "../../../../protocol/equal.ts";
import type { Json } from "../../../../protocol/json.ts";
import type { Update } from "../../../../protocol/messages.ts";
import type { Operation } from "../../../../protocol/patch.ts";
import type { Resolved, StoreRule } from "../../../app/definition.ts";
import type { KeyUpdate } from "../../storage/batch.ts";
import { encodeEntry } from "../../storage/log_entries.ts";
import { type KindStorage, NO_CHANGES } from "../../storage/stored_kind.ts";
import { overwrite } from "../../values/backcompat.ts";
import { freeze } from "../../values/freeze.ts";
import { stageMigration } from "../../values/migration.ts";
import { netPatch } from "../../values/net_patch.ts";
import type { SchemaOutputs } from "../../values/schema_outputs.ts";
import { type SizedValue, StagedValue } from "../../values/staged_value.ts";
import { History, type Step } from "./history.ts";

export interface StoreRecord {
  version: number;
  size: number;
  /** Absent once deleted. The record stays, so that the version never goes back. */
  value?: Json;
  /** The schema version that it was written in. Absent for 1. */
  shape?: number;
}

export interface StoreValue {
  version: number;
  size: number;
  value: Json;
  schemaVersion: number;
  /** False while the store reads as its `initial`, which a deploy may change. */
  written: boolean;
}

export interface Write {
  value: Json;
  size: number;
  patch: Operation[];
  deleted?: boolean;
}

/** That a commit or a batch has changed a store. Only a commit says how. */
export interface StoreChange {
  key: string;
  commit?: { before: Json; patch: readonly Operation[] };
}

/** The body of this log entry is an `update` message. */
export interface UpdateHeader {
  type: "update";
  size: number;
  deleted?: boolean;
  /** As in `StoreRecord`. */
  shape?: number;
}

/** Decides which patches may be sent. */
export interface Subscriber {
  /** The commit that it was admitted after. */
  since: number;
  splices: boolean;
}

interface Pending {
  before: StoreValue;
  value: Json;
  patches: string[];
  spliced: boolean;
  /** Whether a patch has an `add`, which is the only way to reorder keys. */
  added: boolean;
}

export const STORE = "store:";

/** The stores' values, and their changes as messages. */
export class Stores {
  readonly history: History;
  #pending = new Map<string, Pending>();

  constructor(private readonly storage: KindStorage) {
    this.history = new History(storage.meter.add);
  }

  /** In the schema version that the app declares. */
  read(store: Resolved<StoreRule>): StoreValue {
    const stored = this.readStored(store);
    return stored.schemaVersion === store.rule.version ? stored : this.#migrate(store, stored);
  }

  /** In whatever schema version it was written. */
  readStored({ key, rule }: Resolved<StoreRule>): StoreValue {
    const record = this.storage.records.get<StoreRecord>(STORE + key);
    if (record?.value === undefined) {
      const { initial: value, initialSize: size, version: schemaVersion } = rule;
      return { version: record?.version ?? 0, size, value, schemaVersion, written: false };
    }
    const { version, size, value, shape: schemaVersion = 1 } = record;
    return { version, size, value: freeze(value), schemaVersion, written: true };
  }

  /** A store's value, to be changed under its schema and the limits. */
  stage({ key, rule }: Resolved<StoreRule>, from: SizedValue, outputs?: SchemaOutputs): StagedValue {
    const { schema, initial } = rule;
    const { depth, storeBytes: maxBytes } = this.storage.context.limits;
    return new StagedValue(from, {
      subject: `the store "${key}"`,
      schema,
      initial,
      maxBytes,
      depth,
      outputs,
    });
  }

  write({ key, rule }: Resolved<StoreRule>, before: StoreValue, write: Write): void {
    const { value, size, patch, deleted } = write;
    const { records, batch, counters } = this.storage;
    const version = batch.seq;
    const shape = rule.version === 1 ? undefined : rule.version;
    counters.count("stores", Number(!deleted) - Number(before.written));
    records.set(STORE + key, deleted ? { version, size: 0 } : { version, size, value, shape }, size);
    let pending = this.#pending.get(key);
    if (!pending) {
      this.#pending.set(key, pending = { before, value, patches: [], spliced: false, added: false });
    }
    const operations = encode(patch);
    if (operations) pending.patches.push(operations);
    pending.value = value;
    for (const { op } of patch) {
      if (op === "splice") pending.spliced = true;
      else if (op === "add") pending.added = true;
    }
    batch.grow(before.written ? operations.length : size);
  }

  /** Each changed store gets one update, and one log entry. */
  seal(): readonly KeyUpdate[] {
    if (this.#pending.size === 0) return NO_CHANGES;
    const { records, batch, log: { head: { seq: after } } } = this.storage;
    const updates: KeyUpdate[] = [];
    for (const [key, { before, patches, value, spliced, added }] of this.#pending) {
      const { version, size, shape, value: kept } = records.get<StoreRecord>(STORE + key)!;
      const step = { after, from: before.version, version, operations: patches.join(","), spliced };
      const whole = step.operations.length >= size;
      const message = whole ? snapshotMessage(key, version, value) : patchMessage(key, step);
      // A store's first write is logged whole, since the next deploy's `initial` may differ.
      const logged = whole || before.written ? message : snapshotMessage(key, version, value);
      const deleted = kept === undefined || undefined;
      batch.add(encodeEntry<UpdateHeader>({ type: "update", size, deleted, shape }, logged));
      if (whole || !before.written) this.history.forget(key);
      else this.history.add(key, step, size);
      // @backcompat 0.1.0: see `KeyUpdate.plain`.
      const plain = spliced && !whole
        ? () => patchMessage(key, { ...step, operations: encode(diff(before.value, value, Infinity).patch) })
        : whole && added && reorders(before.value, value)
        ? () => patchMessage(key, { ...step, operations: encode(overwrite(before.value, value)) })
        : undefined;
      const update = { key, message, plain };
      batch.addUpdate(update);
      updates.push(update);
    }
    // Not `clear`: V8 chains a map's tables, so one in the old generation keeps all later ones alive.
    this.#pending = new Map();
    return updates;
  }

  /** The update for a subscriber that has seen commit `known`. Undefined if it needs none. */
  catchUp(store: Resolved<StoreRule>, known: number, subscriber: Subscriber): string | undefined {
    const { key } = store;
    const { version, size, value, written } = this.read(store);
    if (version <= known) return;
    const steps = written && this.history.after(key, known);
    if (!steps) return snapshotMessage(key, version, value);
    let operations = steps.map((step) => step.operations).filter(Boolean).join(",");
    // Patches show values that have since been removed, which a subscriber admitted later must not see.
    if (steps[0].after < subscriber.since || !subscriber.splices && steps.some((step) => step.spliced)) {
      operations = encode(netPatch(JSON.parse(`[${operations}]`), value));
    }
    if (operations.length >= size) return snapshotMessage(key, version, value);
    return patchMessage(key, { from: steps[0].from, version, operations });
  }

  /** A commit of its own, so that subscribers get the new value and the migration runs once. */
  #migrate(store: Resolved<StoreRule>, old: StoreValue): StoreValue {
    const { key, rule } = store;
    const staged = this.stage(store, old);
    stageMigration(staged, { subject: `"${key}"`, key, value: old.value, from: old.schemaVersion }, rule);
    const { value, size } = staged.finish();
    this.storage.batch.nextCommit();
    this.write(store, old, { value, size, patch: overwrite(old.value, value) });
    return this.readStored(store);
  }
}

function encode(patch: Operation[]): string {
  return JSON.stringify(patch).slice(1, -1);
}

export function snapshotMessage(key: string, version: number, value: unknown): string {
  return JSON.stringify({ type: "update", key, version, value: value as Json } satisfies Update);
}

function patchMessage(key: string, { from, version, operations }: Omit<Step, "after" | "spliced">): string {
  const name = JSON.stringify(key);
  return `{"type":"update","key":${name},"version":${version},"from":${from},"diff":[${operations}]}`;
}
