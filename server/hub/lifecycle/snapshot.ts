import type { Context } from "../engine/context.ts";
import { Database } from "../storage/database.ts";
import { PENDING_DELETE } from "../storage/pending_deletes.ts";
import { SESSION } from "../storage/sessions.ts";
import { compareKeys, LAST_KEY, SortedKeys, startingWith } from "../storage/sorted_keys.ts";
import type { HubStorage } from "../storage/sql.ts";
import { PAGE_SIZE, type RecordPage, type RecordText } from "./export_file.ts";
import { exportSession } from "./online_sessions.ts";

const PAGE_KEYS = 2000;
/** What remembering a key costs besides its text. */
const KEY_OVERHEAD = 64;

/**
 * The records as of a checkpoint, read from the disk a page at a time. Only later checkpoints change their
 * rows, and a row that has not been read yet is copied before it is overwritten.
 */
export class Snapshot {
  readonly #database: Database;
  /** Every key up to this one has been read. */
  #cursor: string | undefined;
  /** Keys past the cursor whose rows are newer than the snapshot. */
  readonly #overwritten = new Set<string>();
  readonly #copies: RecordText[] = [];
  /** The prefixes of records that are still to be deleted. None starts with another. */
  readonly #deleted = new SortedKeys();
  #size = 0;

  /** Call this right after a checkpoint. */
  constructor(storage: HubStorage, private readonly context: Pick<Context, "definition" | "kinds">) {
    this.#database = new Database(storage);
    for (const key of this.#database.findRecords({ ...startingWith(PENDING_DELETE), limit: Infinity })) {
      this.#deleted.add(key.slice(PENDING_DELETE.length));
    }
  }

  /** What the snapshot holds in memory, in characters. */
  get size(): number {
    return this.#size;
  }

  /** Called before a record's row is written. */
  preserve(key: string): void {
    if (!this.#isExported(key) || this.#overwritten.has(key)) return;
    if (this.#cursor !== undefined && compareKeys(key, this.#cursor) <= 0) return;
    const record = this.#record(key);
    this.#overwritten.add(key);
    if (record) this.#copies.push(record);
    this.#size += KEY_OVERHEAD + key.length + (record?.[1].length ?? 0);
  }

  /** Returns the copies first, to free their memory. */
  read(): { records: RecordPage; done: boolean } {
    const records: RecordPage = [];
    let room = PAGE_SIZE;
    while (room > 0 && this.#copies.length > 0) {
      const [key, text] = this.#copies.pop()!;
      records.push([key, text]);
      room -= key.length + text.length;
      this.#size -= text.length;
    }
    if (room <= 0) return { records, done: false };
    const keys = this.#database.findRecords({ from: "", to: LAST_KEY, limit: PAGE_KEYS }, this.#cursor);
    for (const key of keys) {
      if (room <= 0) return { records, done: false };
      this.#cursor = key;
      if (this.#overwritten.delete(key)) this.#size -= KEY_OVERHEAD + key.length;
      else if (this.#isExported(key)) {
        const record = this.#record(key);
        if (!record) continue;
        records.push(record);
        room -= key.length + record[1].length;
      }
    }
    return { records, done: keys.length < PAGE_KEYS };
  }

  #isExported(key: string): boolean {
    const { definition, kinds } = this.context;
    if (key.startsWith(SESSION)) return definition.hooks.disconnect.length > 0;
    const [nearest] = this.#deleted.within("", key + "\0", true);
    return !kinds.traits.has(key, "unexported") && (nearest === undefined || !key.startsWith(nearest));
  }

  /** A row's current content in the form that is exported, if it has any. */
  #record(key: string): RecordText | undefined {
    const text = this.#database.readRecord(key);
    if (text !== undefined) return key.startsWith(SESSION) ? exportSession(text) : [key, text];
  }
}
