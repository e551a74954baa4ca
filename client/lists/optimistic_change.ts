import { applyChange, type Change } from "../../protocol/draft.ts";
import { type Json, toJson } from "../../protocol/json.ts";
import {
  type Extent,
  isBeyond,
  isWithin,
  OPTIMISTIC_ID_DIGITS,
  OPTIMISTIC_ID_PREFIX,
  type Page,
} from "../../protocol/lists.ts";
import { share } from "../../protocol/patch.ts";
import { safely } from "../common/emitter.ts";
import { MAX_DEPTH } from "../common/limits.ts";
import type { OptimisticList } from "../core/optimistic.ts";
import type { OptimisticChange } from "../core/stores.ts";
import { byId, type Items, toPage } from "./pages.ts";

/** Gives an item's next value, or undefined for none. Without an id, it is a `clear`. */
type Write = [id: string, next: (value: Json | undefined) => Json | undefined] | [];

// @backcompat 0.2.0: its server stored optimistic ids, so a count from 0 could repeat an id in the list.
let appended = Date.now();

/** A change's function runs once, so that the ids that it appends stay the same. */
const recorded = new WeakMap<OptimisticChange, Write[]>();

/** The page as it will be after the changes, as far as its own items can tell. */
export function withOptimistic(page: Page<Json>, changes: OptimisticChange[], extent: Extent): Page<Json> {
  let items = byId(page);
  /** Beyond this id lie items that the client does not have, so nothing can be placed there. */
  let edge = page.more ? page.items.at(extent.fromEnd ? 0 : -1)?.id : undefined;
  for (const optimistic of changes) {
    // A change applies whole or not at all.
    safely(() => {
      const next: Items = new Map(items);
      let nextEdge = edge;
      for (const [id, change] of writesOf(optimistic)) {
        if (id === undefined) {
          next.clear();
          nextEdge = undefined;
        } else if (isWithin(extent, id) && (nextEdge === undefined || !isBeyond(extent, nextEdge, id))) {
          const value = change!(next.get(id)?.value);
          if (value === undefined) next.delete(id);
          else next.set(id, Object.freeze({ id, value }));
        }
      }
      [items, edge] = [next, nextEdge];
    });
  }
  return toPage(items, edge !== undefined, extent);
}

/** None if its function throws. */
function writesOf(optimistic: OptimisticChange): Write[] {
  if (!recorded.has(optimistic)) {
    recorded.set(optimistic, []);
    safely(() => recorded.set(optimistic, record(optimistic.change)));
  }
  return recorded.get(optimistic)!;
}

function record(change: Change): Write[] {
  const writes: Write[] = [];
  const list: OptimisticList = {
    append(value) {
      const id = OPTIMISTIC_ID_PREFIX + `${++appended}`.padStart(OPTIMISTIC_ID_DIGITS, "0");
      list.set(id, value);
      return id;
    },
    set(id, given) {
      const value = share(undefined, toJson(given, MAX_DEPTH));
      writes.push([id, () => value]);
    },
    update(id, edit) {
      writes.push([
        id,
        (value) => value === undefined ? value : applyChange(value, edit as Change, MAX_DEPTH),
      ]);
    },
    delete: (id) => void writes.push([id, () => undefined]),
    clear: () => void writes.push([]),
  };
  change(list);
  return writes;
}
