// What both sides know of lists: ranges, the keys of windows, and a window's changes on the wire.
import { UplinkError } from "./errors.ts";
import { isContainer, type Json } from "./json.ts";
import type { Operation } from "./patch.ts";

/** One item of a list. Ids sort as JavaScript's `<` compares strings. */
export interface Item<Value = unknown> {
  /** Unique in its list. */
  readonly id: string;
  /** Frozen. */
  readonly value: Value;
}

/** The `first` or the `last` so many items, of those whose ids are above `after` and below `before`. */
export type Range =
  & ({ first: number; last?: undefined } | { last: number; first?: undefined })
  & { after?: string; before?: string };

/** The items of a range, in rising order. */
export interface Page<Value = unknown> {
  /** In rising order of their ids, also for `last`. */
  readonly items: readonly Item<Value>[];
  /** Whether a larger range would have more. */
  readonly more: boolean;
}

/** An item that a page has appended optimistically has an id of this form, which sorts after all appended ones. */
export const OPTIMISTIC_ID_PREFIX = "pending:";
export const OPTIMISTIC_ID_DIGITS = 16;

/** A range that has been checked. */
export interface Extent {
  size: number;
  fromEnd: boolean;
  after?: string;
  before?: string;
}

/** One step in the `diff` of a window. After the last, the client keeps as many items as the window holds. */
export type WindowStep =
  | [step: "put", id: string, value: Json]
  | [step: "edit", id: string, patch: Operation[]]
  | [step: "drop", id: string]
  | [step: "more", more: boolean]
  /** Begin with the items of the same window in this smaller size. */
  | [step: "base", size: number];

const WINDOW_KEY = /^\/_(first|last):(\d{1,15})(\/[^\t]*)(?:\t(.*))?$/s;
/** The most that a key can say. A larger window is then refused for its size, and not for its key. */
const LARGEST_SIZE = 1e15 - 1;

export function toExtent(range: unknown): Extent {
  const { first, last, after, before } = (isContainer(range) ? range : {}) as Record<string, unknown>;
  const size = first ?? last;
  if (typeof size !== "number" || first !== undefined && last !== undefined) {
    throw badRange('A range needs either "first" or "last", as in { last: 50 }');
  }
  if (size < 0 || Math.floor(size) !== size) throw badRange(`A range of ${size} items is no whole number`);
  return { size, fromEnd: first === undefined, after: toBound(after), before: toBound(before) };
}

export function isWithin({ after, before }: Extent, id: string): boolean {
  return (after === undefined || id > after) && (before === undefined || id < before);
}

/** Whether `id` is further than `edge` from the end that the range starts at. */
export function isBeyond({ fromEnd }: Extent, edge: string, id: string): boolean {
  return fromEnd ? id < edge : id > edge;
}

export function compareIds(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** The key under which a window is subscribed to. A list's key has no tab. */
export function windowKey(list: string, { size, fromEnd, after, before }: Extent): string {
  const bounds = (after ?? before) === undefined ? "" : `\t${JSON.stringify([after, before])}`;
  return `/_${fromEnd ? "last" : "first"}:${Math.min(size, LARGEST_SIZE)}${list}${bounds}`;
}

export function isWindowKey(key: string): boolean {
  return WINDOW_KEY.test(key);
}

/** Nothing for a key that is not a window's. */
export function parseWindowKey(key: string): [list: string, extent: Extent] | undefined {
  const found = WINDOW_KEY.exec(key);
  if (!found) return;
  const [, end, size, list, bounds = "[]"] = found;
  try {
    const [after, before] = JSON.parse(bounds);
    return [list, toExtent({ [end]: Number(size), after, before })];
  } catch {
    return;
  }
}

function toBound(id: unknown): string | undefined {
  if (id === undefined || id === null || typeof id === "string") return id ?? undefined;
  throw badRange('"after" and "before" are ids, which are strings');
}

function badRange(message: string): UplinkError {
  return new UplinkError("bad_request", message);
}
