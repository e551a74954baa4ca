import type { ChangeLine, OpenTransaction, Staged } from "../../storage/stored_kind.ts";
import type { ReadValues } from "../../values/read_values.ts";
import { ListReader } from "./list_reader.ts";
import type { ListChange, Lists } from "./lists.ts";
import { type ListWrite, StagedList } from "./staged_list.ts";

/** The lists that one transaction has opened. */
export class StagedLists implements Staged<ListChange> {
  readonly #opened = new Map<string, StagedList>();
  #writes: ListWrite[] = [];

  constructor(
    private readonly lists: Lists,
    private readonly tx: OpenTransaction,
    private readonly reads: ReadValues,
  ) {}

  open(name: string): StagedList {
    const reader = new ListReader(this.lists.context, () => this.lists);
    const list = reader.resolve(name);
    let staged = this.#opened.get(list.key);
    if (!staged) this.#opened.set(list.key, staged = new StagedList(reader, list, this.reads, this.tx));
    return staged;
  }

  finish(version: number): boolean {
    this.#writes = [...this.#opened.values()].map((list) => list.finish(version)).filter((write) => !!write);
    return this.#writes.length > 0;
  }

  commit(): ListChange[] {
    for (const [change, appended] of this.#writes) this.lists.write(change, appended);
    return this.#writes.map(([change]) => change);
  }

  *describe(): Iterable<ChangeLine> {
    for (const [{ key, cleared, items }] of this.#writes) {
      if (cleared) yield [key, "clear", ""];
      for (const [id, { existed, item }] of items) {
        yield [key, item ? existed ? "replace" : "add" : "remove", id, item?.value];
      }
    }
  }
}
