import type { Extent, WindowStep } from "../../../../protocol/lists.ts";
import type { WindowName } from "../../../app/readable.ts";
import { type ListReader, type Row, toItems } from "../../kinds/lists/list_reader.ts";
import { snapshotMessage } from "../../kinds/stores/stores.ts";
import type { ListBatch } from "./list_batch.ts";
import type { TurnBudget } from "./turn_budget.ts";
import { updateMessage } from "./updates.ts";
import { WindowContents } from "./window_contents.ts";

/** What a client has: this window as of commit `known`, or the same range in a smaller `size`. */
export interface Baseline {
  known: number;
  size?: number;
}

/** One range of one list, for all who subscribe to it. It only ever reads durable state. */
export class Window {
  #contents: WindowContents | undefined;

  constructor(
    private readonly reader: ListReader,
    private readonly budget: TurnBudget,
    readonly name: WindowName,
  ) {}

  /** Undefined until the window has been read. */
  get contents(): Readonly<Pick<WindowContents, "count" | "bytes">> | undefined {
    return this.#contents;
  }

  /** Whether the window has more than `count` items. It reads no more ids than that, and no value. */
  exceeds(count: number): boolean {
    const { list, extent } = this.name;
    if (Math.min(extent.size, this.reader.head(list).count) <= count) return false;
    const { length } = this.reader.table().ids(list.key, { ...extent, size: count + 1 });
    this.budget.spend(length);
    return length > count;
  }

  /**
   * Applies a batch. Returns "unchanged", or a function that encodes the message, or "unknown" if only `catchUp`
   * can tell. A message is encoded only for a client that can take it.
   */
  advance(batch: ListBatch): "unchanged" | "unknown" | (() => string) {
    const [start, end] = batch.span(this.name.extent);
    if (start >= end && !batch.cleared) return "unchanged";
    const contents = this.#contents;
    this.#contents = undefined;
    try {
      const hadMore = contents?.more;
      const changes = contents?.apply(batch);
      if (!contents || !changes) return "unknown";
      this.reader.checkRange(this.name.list, contents.count, contents.bytes);
      this.#contents = contents;
      const more = contents.more === hadMore ? [] : [`["more",${contents.more}]`];
      if (changes.size + more.length === 0) return "unchanged";
      return () =>
        this.#patchMessage(`[${Array.from(changes, ([id, change]) => batch.step(id, change)).concat(more)}]`);
    } catch {
      // `catchUp` meets the same error, and there it reaches the subscribers.
      return "unknown";
    }
  }

  /** Builds a client's message from the current items, so that it shows nothing that has been removed. */
  catchUp({ known, size }: Baseline): string | undefined {
    const { key, list, extent } = this.name;
    const { version, removed } = this.reader.head(list);
    const current = version <= known && size === undefined;
    if (current && this.#contents) return;
    const { rows, more } = this.#readWhole();
    this.#contents = new WindowContents(extent, this.#read, rows, more);
    this.budget.spend(rows.length, this.#contents.bytes);
    if (current) return;
    // A removal may have pulled in items that are old, and that the client has never had.
    if (removed > known) return snapshotMessage(key, version, { items: toItems(rows, extent), more });
    const steps: WindowStep[] = size === undefined ? [] : [["base", size]];
    rows.forEach(([id, item], position) => {
      if (item.version > known || position >= (size ?? Infinity)) steps.push(["put", id, item.value]);
    });
    steps.push(["more", more]);
    return this.#patchMessage(JSON.stringify(steps));
  }

  readonly #read = (extent: Extent): { rows: Row[]; more: boolean } =>
    this.reader.rows(this.name.list, extent);

  #readWhole(): { rows: Row[]; more: boolean } {
    try {
      return this.#read(this.name.extent);
    } catch (error) {
      // A range that is refused has been read up to its limit.
      this.budget.spend(Infinity);
      throw error;
    }
  }

  #patchMessage(steps: string): string {
    return updateMessage(this.name.key, this.reader.head(this.name.list).version, `"diff":${steps}`);
  }
}
