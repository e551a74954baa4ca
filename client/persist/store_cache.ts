// One commit's stores in IndexedDB. Every change is one transaction, so what is there is always a whole commit.
//
//   [server]                  the user that a page last started as
//   [server, user]            the size of each hub's cache, as they share one limit
//   [server, user, hub]       the head, which lists the stores
//   [server, user, hub, key]  a store's value, so that a write costs only the stores that changed
import { randomId } from "../../protocol/ids.ts";
import type { Preloaded } from "../ssr/snapshot.ts";
import { measure, overBudget, type Usage } from "./cache_budget.ts";

const DATABASE = "uplink-stores";
const TABLE = "rows";

type Store = Preloaded["stores"][string];

interface Row extends Usage {
  version: number;
  /** A view's value can change while its version stays, so this tells whether the row has to be written. */
  digest: number;
}

interface Head {
  format: 1;
  /** The schema version: the `version` option of the page that wrote the cache. */
  version: number;
  epoch: string;
  keys: string[];
  /** By key. @backcompat 0.2.0: its pages write none. */
  rows?: Record<string, Row>;
  /** Names the write, so that a page can tell whether the rows are still those that it left. */
  stamp: string;
}

interface HubUsage extends Usage {
  hub: string;
}

interface LastUser {
  user: string;
}

interface PendingWrite {
  commit: Preloaded;
  rows: Map<string, Row>;
  isNew: boolean;
}

/** What a page learns by writing. */
export interface Written {
  /** Its stores that there was no room for. */
  evicted: string[];
  /** The stores that another tab had written, and when each was last used. */
  elsewhere: Map<string, number>;
}

/** Whose stores they are. It starts the key of each of their rows. */
export type Owner = [server: string, user: string, hub: string];

/** The cached stores of one server, user and hub. Each method rejects if the storage is denied or full. */
export class StoreCache {
  #database: Promise<IDBDatabase> | undefined;
  /** The stamp of the head that this page last read or wrote. */
  #stamp: string | undefined;
  #measured = new Map<string, Store & ReturnType<typeof measure>>();

  constructor(
    private readonly owner: Owner,
    private readonly version: number,
    private readonly maxBytes: number,
  ) {}

  /** The commit, and when each store was last used. Also erases what is kept for the server's other users. */
  async load(): Promise<{ commit: Preloaded; used: Map<string, number> } | undefined> {
    const [server, user] = this.owner;
    const [headRow, rows] = await this.#transact((table) => {
      table.delete(IDBKeyRange.bound([server], [server, user], false, true));
      table.delete(IDBKeyRange.bound([server, user, []], [server, []]));
      table.put({ user } satisfies LastUser, [server]);
      return [table.get(this.owner), table.getAll(valueRows(this.owner))] as const;
    });
    const head: Head | undefined = headRow.result;
    if (!this.#isReadable(head) || head.keys.length !== rows.result.length) return;
    const stores = Object.fromEntries(rows.result.map((text) => JSON.parse(text)));
    this.#stamp = head.stamp;
    return { commit: { epoch: head.epoch, stores }, used: timesOf(head) };
  }

  /** `isNew` is false for a commit that has been saved, of which only the times of use have changed. */
  async save(commit: Preloaded, usedAt: (key: string) => number, isNew: boolean): Promise<Written> {
    const pending = { commit, rows: this.#toRows(commit, usedAt), isNew };
    let written: Written | undefined;
    await this.#transact((table) => {
      const head = table.get(this.owner);
      const lastUser = table.get(this.owner.slice(0, 1));
      const hubs = table.get(this.owner.slice(0, 2));
      hubs.onsuccess = () => {
        try {
          written = this.#write(table, pending, head.result, hubs.result ?? [], lastUser.result);
        } catch {
          // The caller hears of it, as the transaction rejects.
          table.transaction.abort();
        }
      };
    });
    return written!;
  }

  async erase(): Promise<void> {
    const [server, user, hub] = this.owner;
    await this.#transact((table) => {
      table.delete(IDBKeyRange.bound(this.owner, [...this.owner, []]));
      const hubs = table.get([server, user]);
      hubs.onsuccess = () => {
        this.#stamp = undefined;
        const others = (hubs.result as HubUsage[] | undefined)?.filter((other) => other.hub !== hub);
        if (others?.length) table.put(others, [server, user]);
        else table.delete([server, user]);
      };
    });
  }

  /** Closes the database after the transactions that have been started. */
  close(): void {
    this.#database?.then((database) => database.close(), () => {});
    this.#database = undefined;
  }

  #write(
    table: IDBObjectStore,
    { commit, rows, isNew }: PendingWrite,
    found: Head | undefined,
    hubs: HubUsage[],
    last?: LastUser,
  ): Written {
    const [server, user, hub] = this.owner;
    const isOwn = found?.stamp === this.#stamp;
    const elsewhere = !isOwn && this.#isReadable(found) ? timesOf(found) : new Map<string, number>();
    const otherHubs = hubs.filter((other) => other.hub !== hub);
    const over = overBudget([...rows.values(), ...otherHubs], this.maxBytes);
    const evicted = [...rows].filter(([, row]) => over.has(row)).map(([key]) => key);
    const written = { evicted, elsewhere };
    if (last && last.user !== user) return written;
    // Another page has erased the cache, perhaps on being refused. Only a new commit proves that this page has access.
    // @backcompat 0.2.0: its pages leave no last user, and may have started as someone else.
    if (this.#stamp && !found && !(last && isNew)) return written;
    // Another tab's commit may be the later one.
    if (!isNew && !isOwn && found?.keys.length) return written;

    const now = Date.now();
    const kept: Record<string, Row> = {};
    const own: HubUsage = { hub, bytes: 0, usedAt: 0 };
    for (const [key, row] of rows) {
      if (over.has(row)) continue;
      kept[key] = { ...row, usedAt: Math.min(row.usedAt, now) };
      own.bytes += row.bytes;
      own.usedAt = Math.max(own.usedAt, kept[key].usedAt);
    }
    const before = found?.rows;
    if (!before) table.delete(valueRows(this.owner));
    for (const key in before) if (!kept[key]) table.delete([...this.owner, key]);
    for (const [key, { version, bytes, digest }] of Object.entries(kept)) {
      const old = before?.[key];
      if (old?.version === version && old.bytes === bytes && old.digest === digest) continue;
      table.put(toText(key, commit.stores[key]), [...this.owner, key]);
    }
    const head = this.#toHead(commit.epoch, kept);
    table.put(head, this.owner);
    this.#stamp = head.stamp;

    for (const other of otherHubs.filter((other) => over.has(other))) {
      table.delete(valueRows([server, user, other.hub]));
      // With no head at all, a page that has this hub open would never write again.
      table.put(this.#toHead("", {}), [server, user, other.hub]);
    }
    table.put([own, ...otherHubs].filter((one) => one.bytes > 0 && !over.has(one)), [server, user]);
    return written;
  }

  #toHead(epoch: string, rows: Record<string, Row>): Head {
    return { format: 1, version: this.version, epoch, keys: Object.keys(rows), rows, stamp: randomId(8) };
  }

  #isReadable(head: Head | undefined): head is Head {
    return head?.format === 1 && head.version === this.version;
  }

  /** A value is measured once, however many commits it is part of. */
  #toRows({ stores }: Preloaded, usedAt: (key: string) => number): Map<string, Row> {
    const before = this.#measured;
    const rows = new Map<string, Row>();
    this.#measured = new Map();
    for (const [key, store] of Object.entries(stores)) {
      const old = before.get(key);
      const same = old?.version === store.version && old.value === store.value;
      const { bytes, digest } = same ? old : measure(toText(key, store));
      this.#measured.set(key, { ...store, bytes, digest });
      rows.set(key, { version: store.version, bytes, digest, usedAt: usedAt(key) });
    }
    return rows;
  }

  async #transact<Result>(work: (table: IDBObjectStore) => Result): Promise<Result> {
    const transaction = (await (this.#database ??= this.#open())).transaction(TABLE, "readwrite");
    const result = work(transaction.objectStore(TABLE));
    return new Promise((resolve, reject) => {
      transaction.oncomplete = () => resolve(result);
      transaction.onabort = () => reject(transaction.error);
    });
  }

  #open(): Promise<IDBDatabase> {
    return new Promise((resolve, reject) => {
      const request = indexedDB.open(DATABASE, 1);
      request.onupgradeneeded = () => request.result.createObjectStore(TABLE);
      request.onerror = () => reject(request.error);
      request.onsuccess = () => {
        // An open database would block a page that deletes it.
        request.result.onversionchange = request.result.onclose = () => this.close();
        resolve(request.result);
      };
    });
  }
}

/** An array sorts after every string. */
function valueRows(owner: Owner): IDBKeyRange {
  return IDBKeyRange.bound(owner, [...owner, []], true);
}

/** Values are kept as text, since a structured clone has a limit on depth of its own. */
function toText(key: string, store: Store): string {
  return JSON.stringify([key, store]);
}

function timesOf({ keys, rows }: Head): Map<string, number> {
  return new Map(keys.map((key) => [key, rows?.[key].usedAt ?? 0]));
}
