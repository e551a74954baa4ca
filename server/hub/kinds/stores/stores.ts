import { diff } from "../../../../protocol/diff.ts";
import { reorders } from "../../../../protocol/equal.ts";
import { isContainer, type Json } from "../../../../protocol/json.ts";
import type { Update } from "../../../../protocol/messages.ts";
import { applyPatch, type Operation } from "../../../../protocol/patch.ts";
import type { Resolved, StoreRule } from "../../../app/definition.ts";
import { netPatch } from "../../values/net_patch.ts";
import type { Batch } from "../../storage/batch.ts";
import { encodeEntry, type UpdateHeader } from "../../storage/log_entries.ts";
import type { History, Step } from "./history.ts";
import type { Records } from "../../storage/records.ts";
import { startingWith } from "../../storage/sorted_keys.ts";
import type { Counters } from "../../storage/counters.ts";

export interface StoreRecord {
  version: number;
  size: number;
  /** Absent once deleted. The record stays, so that the version never goes back. */
  value?: Json;
  /** The `version` that the app declared when it was written. Absent for 1. */
  shape?: number;
}

export interface StoreValue {
  version: number;
  size: number;
  value: Json;
  shape: number;
  /** False while the store reads as its `initial`, which a deploy may change. */
  written: boolean;
}

export interface Write {
  value: Json;
  size: number;
  patch: Operation[];
  deleted?: boolean;
}

/** What a batch did to one store, as a message. */
export interface KeyUpdate {
  key: string;
  message: string;
  /** The same for a client of version 0.1, if `message` has a splice or is a snapshot that moves keys. */
  plain?(): string;
}

/** What may be sent to one reader of a store. */
export interface Reach {
  /** The commit that it was admitted after. */
  since: number;
  splices: boolean;
}

interface Pending {
  before: StoreValue;
  value: Json;
  patches: string[];
  spliced: boolean;
  /** Keys move only by being added again. */
  added: boolean;
}

export const STORE = "store:";

/** The stores' values, and their changes as messages. */
export class Stores {
  #pending = new Map<string, Pending>();

  constructor(
    private readonly records: Records,
    private readonly batch: Batch,
    private readonly counters: Counters,
    private readonly history: History,
  ) {}

  /** As it is stored, in whatever shape. */
  read({ key, rule }: Resolved<StoreRule>): StoreValue {
    const record = this.records.get<StoreRecord>(STORE + key);
    if (record?.value === undefined) {
      const version = record?.version ?? 0;
      return { version, size: rule.initialSize, value: rule.initial, shape: rule.version, written: false };
    }
    const { version, size, value, shape = 1 } = record;
    return { version, size, value: freeze(value), shape, written: true };
  }

  /** Of the stores that have been written, and perhaps deleted since. */
  keys(limit: number): string[] {
    return this.records.keys({ ...startingWith(STORE), limit }).map((key) => key.slice(STORE.length));
  }

  write(
    { key, rule }: Resolved<StoreRule>,
    before: StoreValue,
    { value, size, patch, deleted }: Write,
  ): void {
    const version = this.batch.seq;
    const shape = rule.version === 1 ? undefined : rule.version;
    this.counters.count("stores", Number(!deleted) - Number(before.written));
    this.records.set(STORE + key, deleted ? { version, size: 0 } : { version, size, value, shape }, size);
    let pending = this.#pending.get(key);
    if (!pending) {
      this.#pending.set(key, pending = { before, value, patches: [], spliced: false, added: false });
    }
    const operations = JSON.stringify(patch).slice(1, -1);
    if (operations) pending.patches.push(operations);
    pending.value = value;
    for (const { op } of patch) {
      if (op === "splice") pending.spliced = true;
      else if (op === "add") pending.added = true;
    }
    this.batch.grow(before.written ? operations.length : size);
  }

  /** Ends the batch that followed commit `after`: each changed store gets one update, and one log entry. */
  seal(after: number): KeyUpdate[] {
    if (this.#pending.size === 0) return [];
    const updates: KeyUpdate[] = [];
    for (const [key, { before, patches, value, spliced, added }] of this.#pending) {
      const { version, size, shape, value: kept } = this.records.get<StoreRecord>(STORE + key)!;
      const step = { after, from: before.version, version, operations: patches.join(","), spliced };
      const whole = step.operations.length >= size;
      const message = whole ? snapshotMessage(key, version, value) : patchMessage(key, step);
      // A patch needs its base, and the next deploy's `initial` may be another.
      const logged = whole || before.written ? message : snapshotMessage(key, version, value);
      this.batch.add(
        encodeEntry({ type: "update", size, deleted: kept === undefined || undefined, shape }, logged),
      );
      if (whole || !before.written) this.history.forget(key);
      else this.history.add(key, step, size);
      const plain = spliced && !whole
        ? () => patchMessage(key, { ...step, operations: encode(diff(before.value, value, Infinity).patch) })
        : whole && added && reorders(before.value, value)
        ? () => patchMessage(key, { ...step, operations: encode(overwrite(before.value, value)) })
        : undefined;
      updates.push({ key, message, plain });
    }
    // Not `clear`: V8 chains a map's tables, so one that has grown old keeps all later ones alive.
    this.#pending = new Map();
    return updates;
  }

  /** The update for a reader that has seen commit `known`, or nothing if it needs none. */
  catchUp(
    key: string,
    { version, size, value, written }: StoreValue,
    known: number,
    reach: Reach,
  ): string | undefined {
    if (version <= known) return;
    const steps = written && this.history.after(key, known);
    if (!steps) return snapshotMessage(key, version, value);
    let operations = steps.map((step) => step.operations).filter(Boolean).join(",");
    // Patches show what has since been removed, which is not for someone who was admitted later.
    if (steps[0].after < reach.since || !reach.splices && steps.some((step) => step.spliced)) {
      operations = encode(netPatch(JSON.parse(`[${operations}]`), value));
    }
    if (operations.length >= size) return snapshotMessage(key, version, value);
    return patchMessage(key, { from: steps[0].from, version, operations });
  }
}

/** A store's record after logged updates, which go in as one patch so that each container is copied once. */
export function replay(
  base: string | undefined,
  updates: string[],
  { size, shape }: UpdateHeader,
): StoreRecord {
  const [start, ...rest]: Update[] = [base ?? "{}", ...updates].map((text) => JSON.parse(text));
  const value = applyPatch(freeze(start.value!), rest.flatMap((update) => update.diff!));
  return { version: (rest.at(-1) ?? start).version, size, value, shape };
}

/** A patch of the whole value. On `replace`, a client of version 0.1 would keep the old order of keys. */
export function overwrite(before: Json, value: Json): Operation[] {
  return [{ op: reorders(before, value) ? "add" : "replace", path: "", value }];
}

/** In place, as a copy would need the memory twice. */
export function freeze(value: Json): Json {
  if (!isContainer(value) || Object.isFrozen(value)) return value;
  for (const member of Object.values(value)) freeze(member as Json);
  return Object.freeze(value) as Json;
}

function encode(patch: Operation[]): string {
  return JSON.stringify(patch).slice(1, -1);
}

function snapshotMessage(key: string, version: number, value: Json): string {
  return JSON.stringify({ type: "update", key, version, value } satisfies Update);
}

function patchMessage(key: string, { from, version, operations }: Omit<Step, "after" | "spliced">): string {
  return `{"type":"update","key":${
    JSON.stringify(key)
  },"version":${version},"from":${from},"diff":[${operations}]}`;
}
