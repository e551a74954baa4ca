import { list } from "../../client/lists.ts";
import { until } from "./wait.ts";

export const listsEntry = (runtime) => ({
  entry: `tests/lists/fixture/${runtime === "deno" ? "deno" : "worker"}.ts`,
});

/** Limits that a test can reach. */
export const SMALL_LIMITS = { itemBytes: 50_000, rangeItems: 300, rangeBytes: 400_000, windowBytes: 200_000 };

/** The id that `append` gives the nth time. */
export const nth = (n) => `${n}`.padStart(16, "0");

/** Opens a window, and resolves to it once it has loaded or failed. It keeps its `pages` and `errors`. */
export async function open(client, key, range) {
  const window = Object.assign(list(client, key, range), { pages: [], errors: [] });
  window.values = () => window.page?.items.map(({ value }) => value);
  window.subscribe((page) => window.pages.push(page), (error) => window.errors.push(error.code));
  await until(() => window.pages.length + window.errors.length > 0);
  return window;
}

/** What a range of a plain array of items is. */
export function pageOf(items, { first, last, after, before }) {
  const within = items
    .filter(({ id }) => (after === undefined || id > after) && (before === undefined || id < before))
    .sort((a, b) => a.id < b.id ? -1 : 1);
  const shown = first === undefined
    ? within.slice(Math.max(0, within.length - last))
    : within.slice(0, first);
  return { items: shown, more: shown.length < within.length };
}

/** A plugin that keeps each frame that its client gets. */
export function tap(frames) {
  return {
    transport: (next) => (name, events) =>
      next(name, { ...events, onFrame: (frame) => (frames.push(frame), events.onFrame(frame)) }),
  };
}

/** A list as a plain array, with the methods of `tx.list`. */
export class PlainList {
  items = [];
  appended = 0;

  get count() {
    return this.items.length;
  }

  get = (id) => structuredClone(this.items.find((item) => item.id === id)?.value);
  range = (range) => structuredClone(pageOf(this.items, range).items);
  clear = () => void (this.items = []);
  append = (value) => (this.set(nth(++this.appended), value), nth(this.appended));
  set = (id, value) => void (this.delete(id), this.items.push({ id, value: structuredClone(value) }));
  update = (id, change) => change(this.items.find((item) => item.id === id).value);

  delete = (id) => {
    const { count } = this;
    this.items = this.items.filter((item) => item.id !== id);
    return this.count < count;
  };
}
