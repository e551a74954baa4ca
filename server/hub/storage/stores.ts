import type { Json } from "../../../protocol/json.ts";
import type { Update } from "../../../protocol/messages.ts";
import { applyPatch, type Operation, share } from "../../../protocol/patch.ts";
import type { Resolved, StoreRule } from "../../app/definition.ts";
import { encodeEntry } from "./entries.ts";
import type { Records } from "./records.ts";

interface StoreRecord {
  version: number;
  size: number;
  /** Absent once deleted. The record stays, so that the version never goes back. */
  value?: Json;
}

export interface StoreValue {
  version: number;
  size: number;
  value: Json;
  /** False while the store reads as its `initial`, which a deploy may change. */
  written: boolean;
}

export interface Write {
  value: Json;
  size: number;
  patch: Operation[];
  deleted: boolean;
}

/** What one batch did to one store. `operations` is a patch's JSON without its brackets. */
interface Step {
  key: string;
  from: number;
  version: number;
  operations: string;
}

export interface StoreUpdate {
  key: string;
  message: string;
}

const PREFIX = "store:";
const HISTORY_SIZE = 2 * 1024 * 1024;
const STEP_SIZE = 100;

/** The stores' values, and enough of their recent patches to catch a client up cheaply. */
export class Stores {
  readonly #pending = new Map<string, { before: StoreValue; patches: string[]; value: Json }>();
  readonly #snapshots = new WeakMap<StoreRecord, string>();
  // Two generations: when the newer is full the older is dropped, which bounds both without bookkeeping.
  #history = new Map<string, Step[]>();
  #olderHistory = new Map<string, Step[]>();
  #historySize = 0;

  constructor(private readonly records: Records) {}

  read({ key, rule }: Resolved<StoreRule>): StoreValue {
    const record = this.records.get<StoreRecord>(PREFIX + key);
    if (record?.value === undefined) {
      return { version: record?.version ?? 0, size: rule.initialSize, value: rule.initial, written: false };
    }
    // A value fresh from the disk is frozen here, once.
    record.value = share(undefined, record.value);
    return { version: record.version, size: record.size, value: record.value, written: true };
  }

  keys(limit: number): string[] {
    return this.records.find<StoreRecord>(PREFIX, { limit })
      .filter(([, record]) => record.value !== undefined).map(([key]) => key).sort().slice(0, limit);
  }

  /** Returns how much it adds to the batch. */
  write(key: string, before: StoreValue, { value, size, patch, deleted }: Write, version: number): number {
    this.records.set(PREFIX + key, deleted ? { version, size: 0 } : { version, size, value }, size);
    const operations = JSON.stringify(patch).slice(1, -1);
    const pending = this.#pending.get(key) ?? { before, patches: [], value };
    if (operations) pending.patches.push(operations);
    pending.value = value;
    this.#pending.set(key, pending);
    return operations.length;
  }

  /** Ends the batch: each changed store gets one update, which is added to `lines` for the log. */
  seal(lines: string[]): StoreUpdate[] {
    const updates: StoreUpdate[] = [];
    for (const [key, { before, patches, value }] of this.#pending) {
      const { version, size, value: kept } = this.records.get<StoreRecord>(PREFIX + key)!;
      const step = { key, from: before.version, version, operations: patches.join(",") };
      const whole = step.operations.length >= size;
      const message = whole ? snapshotMessage(key, version, value) : patchMessage(step);
      if (!whole && !before.written) {
        // The patch needs its base, and the next deploy's `initial` may be another.
        const base: StoreRecord = { version: before.version, size: before.size, value: before.value };
        lines.push(encodeEntry({ type: "record", key: PREFIX + key }, JSON.stringify(base)));
      }
      lines.push(encodeEntry({ type: "update", size, deleted: kept === undefined || undefined }, message));
      if (!whole && before.written) this.#remember(step);
      updates.push({ key, message });
    }
    this.#pending.clear();
    return updates;
  }

  /** Applies logged updates to one store. They go in as one patch, so each container is copied once. */
  recover(updates: Update[], size: number, deleted?: boolean): void {
    const { key, version } = updates.at(-1)!;
    if (deleted) return this.records.set(PREFIX + key, { version, size: 0 }, 0);
    const lastWhole = updates.findLastIndex((update) => !update.diff);
    const base = (updates[lastWhole] ?? this.records.get<StoreRecord>(PREFIX + key)).value!;
    const patch = updates.slice(lastWhole + 1).flatMap((update) => update.diff!);
    this.records.set(PREFIX + key, { version, size, value: applyPatch(share(undefined, base), patch) }, size);
  }

  /** The update for a client that has seen commit `known`, or nothing if it needs none. */
  catchUp(store: Resolved<StoreRule>, known: number): string | undefined {
    const { key } = store;
    const { version, size, value, written } = this.read(store);
    if (version <= known) return;
    if (!written) return snapshotMessage(key, version, value);
    const steps = [...this.#olderHistory.get(key) ?? [], ...this.#history.get(key) ?? []]
      .filter((step) => step.version > known);
    const unbroken = steps.length > 0 && steps[0].from <= known &&
      steps.every((step, i) => step.version === (steps[i + 1]?.from ?? version));
    if (unbroken && steps.reduce((sum, step) => sum + step.operations.length, 0) < size) {
      const operations = steps.map((step) => step.operations).filter(Boolean).join(",");
      return patchMessage({ key, from: steps[0].from, version, operations });
    }
    const record = this.records.get<StoreRecord>(PREFIX + key)!;
    if (!this.#snapshots.has(record)) this.#snapshots.set(record, snapshotMessage(key, version, value));
    return this.#snapshots.get(record);
  }

  #remember(step: Step): void {
    if (this.#historySize > HISTORY_SIZE) {
      this.#olderHistory = this.#history;
      this.#history = new Map();
      this.#historySize = 0;
    }
    this.#historySize += STEP_SIZE + step.operations.length;
    const steps = this.#history.get(step.key);
    if (steps) steps.push(step);
    else this.#history.set(step.key, [step]);
  }
}

/** The record key under which a store is kept. */
export function storeRecordKey(key: string): string {
  return PREFIX + key;
}

function snapshotMessage(key: string, version: number, value: Json): string {
  return JSON.stringify({ type: "update", key, version, value } satisfies Update);
}

function patchMessage({ key, from, version, operations }: Step): string {
  const head = `"type":"update","key":${JSON.stringify(key)},"version":${version},"from":${from}`;
  return `{${head},"diff":[${operations}]}`;
}
