// Pending actions in a Web Storage, which a browser's pages share.
//
// An action's record stays until one page has ended the action. A page that adopts another's record puts a
// hold beside it. A page that gets the server's final answer removes both; a page that gives up removes only
// the record. So a hold with no record tells the other pages that the action must not be sent.
//
// A withdrawal starts with a stop note, which keeps the action from being sent. The note has a key of its own
// so that it cannot overwrite the news that another page has just sent the action.
import { UplinkError } from "../../protocol/errors.ts";
import type { Json, Path } from "../../protocol/json.ts";
import { unpack } from "../../protocol/payload.ts";
import { checkOptions } from "../common/check_options.ts";
import { Emitter } from "../common/emitter.ts";

export interface ActionRecord {
  format: 1;
  action: string;
  params?: Json;
  bytes?: Path[];
  key: string;
  /** @backcompat 0.2.0: its records have none. */
  createdAt?: number;
  /** When it was first sent. The server remembers `key` only for a limited time from then. */
  sentAt?: number;
  /** The hub's epoch at that time. A later hub of the same name does not know `key`. */
  epoch?: string;
}

/** `uncertain` if a page may have sent the action without the withdrawing page's knowledge. */
export type Withdrawal = "certain" | "uncertain";

interface Hold {
  format: 1;
  /** How many pages have adopted the record and not let go. A page that crashed never does. */
  pages: number;
  at: number;
  withdrawal?: Withdrawal;
}

/** Hears what any page writes, this one included. Each method gets the name of a record. */
export interface StorageObserver {
  /** `record` is undefined if the record was removed. */
  onRecord(name: string, record: ActionRecord | undefined): void;
  onHold(name: string): void;
  onStop(name: string): void;
}

/** Ample time for a write to `localStorage` to reach the other tabs. */
export const PROPAGATION_MS = 100;

const RECORD = "uplink-outbox ";
const HOLD = "uplink-held ";
const STOP = "uplink-stop ";
/** Keeps room for `sentAt` and `epoch`, so that a full storage can still note that an action was sent. */
const PADDING = " ".repeat(52);
/** A stop note of this age was left by a page that closed in the middle of a withdrawal. */
const ABANDONED_STOP_MS = 60_000;

/** A browser sends no `storage` event to the page that wrote, which may have several clients. */
const ownWrites = new Emitter<{ write: [key: string, text: string | null] }>();

/** Throws `bad_request` unless the option is left out or is like a `Storage`. */
export function checkStorage(storage: Storage | undefined): void {
  checkOptions({ storage }, { storage: "object, null" });
  const missing = storage && ["key", "getItem", "setItem", "removeItem"].find((name) => !storage[name]);
  if (missing) throw new UplinkError("bad_request", `"storage" has no ${missing}(). Give a Web Storage`);
}

/** The params of a record, as they were dispatched. */
export function paramsOf({ params, bytes }: ActionRecord): unknown {
  return unpack(bytes ? JSON.parse(JSON.stringify(params)) : params, bytes);
}

/** No method throws. A storage that is denied or full tells `onFailure`, and acts as if it held nothing. */
export class OutboxStorage {
  constructor(
    private readonly given: Storage | undefined,
    private readonly onFailure: (error: UplinkError) => void,
  ) {}

  /** Whether other tabs see this storage, each a little after the writer. */
  get spansTabs(): boolean {
    return "document" in globalThis && !!this.#use((storage) => storage === localStorage);
  }

  /** The names of all records, whatever their server, hub and user. */
  names(): string[] {
    return this.#keys().filter((key) => key.startsWith(RECORD));
  }

  /** Removes the holds that have outlived their records by `maxAge`, and ends abandoned withdrawals. */
  cleanUp(isOwn: (name: string) => boolean, maxAge: number): void {
    for (const key of this.#keys()) {
      const prefix = [HOLD, STOP].find((prefix) => key.startsWith(prefix));
      const name = key.slice(prefix?.length);
      if (!prefix || !isOwn(name)) continue;
      const age = Math.abs(Date.now() - (parse<{ at: number }>(this.#read(key))?.at ?? 0));
      if (prefix === HOLD) {
        if (age > maxAge && !this.get(name)) this.remove(key);
      } else if (age > ABANDONED_STOP_MS) {
        if (this.isUnsent(name)) this.withdraw(name, "uncertain");
        this.clearStop(name);
      }
    }
  }

  /** Returns its undo. */
  observe(observer: StorageObserver): () => void {
    const onWrite = (key: string | null, text: string | null): void => {
      if (key?.startsWith(RECORD)) observer.onRecord(key, parseRecord(text));
      else if (text && key?.startsWith(HOLD)) observer.onHold(key.slice(HOLD.length));
      else if (text && key?.startsWith(STOP)) observer.onStop(key.slice(STOP.length));
    };
    const onEvent = ({ key, newValue }: StorageEvent): void => onWrite(key, newValue);
    const stop = ownWrites.on("write", onWrite);
    globalThis.addEventListener?.("storage", onEvent);
    return () => {
      stop();
      globalThis.removeEventListener?.("storage", onEvent);
    };
  }

  /** Returns whether it was stored. */
  add(name: string, record: ActionRecord): boolean {
    return this.#write(name, JSON.stringify(record) + PADDING);
  }

  get(name: string): ActionRecord | undefined {
    return parseRecord(this.#read(name));
  }

  isUnsent(name: string): boolean {
    const record = this.get(name);
    return !!record && record.sentAt === undefined;
  }

  /** @backcompat 0.1.0: it pads no record, and its pages send an action even if the record is gone. */
  isUnpadded(name: string): boolean {
    return !this.#read(name)?.endsWith(" ");
  }

  /** Returns whether it was stored. */
  replace(name: string, record: ActionRecord): boolean {
    return this.#write(name, JSON.stringify(record));
  }

  remove(key: string): void {
    this.#use((storage) => storage.removeItem(key));
    ownWrites.emit("write", key, null);
  }

  isHeld(name: string): boolean {
    return !!this.#read(HOLD + name);
  }

  /** Counts a page in or out. Returns false if there is no room. */
  countHolder(name: string, change: 1 | -1, withdrawal?: Withdrawal): boolean {
    const old = parse<Hold>(this.#read(HOLD + name));
    const pages = (old?.pages ?? 0) + change;
    const hold: Hold = { format: 1, pages, at: Date.now(), withdrawal: withdrawal ?? old?.withdrawal };
    if (pages > 0) return this.#write(HOLD + name, JSON.stringify(hold));
    this.clearHold(name);
    return true;
  }

  clearHold(name: string): void {
    this.remove(HOLD + name);
  }

  stop(name: string): void {
    this.#write(STOP + name, JSON.stringify({ format: 1, at: Date.now() }));
  }

  isStopped(name: string): boolean {
    return !!this.#read(STOP + name) && this.isUnsent(name);
  }

  clearStop(name: string): void {
    this.remove(STOP + name);
  }

  /** Adds a holder that is never removed, as a sleeping tab may have the action without having been counted. */
  withdraw(name: string, withdrawal: Withdrawal): void {
    const counted = this.countHolder(name, 1, withdrawal);
    this.remove(name);
    // Removing the record has made room.
    if (!counted) this.countHolder(name, 1, withdrawal);
  }

  withdrawalOf(name: string): Withdrawal | undefined {
    const withdrawal = parse<Hold>(this.#read(HOLD + name))?.withdrawal;
    // @backcompat 0.2.0: its pages may have sent the action in spite of the withdrawal.
    return withdrawal && this.get(name)?.sentAt === undefined ? withdrawal : undefined;
  }

  #keys(): string[] {
    return this.#use((storage) => Array.from({ length: storage.length }, (_, i) => storage.key(i) ?? "")) ??
      [];
  }

  #read(key: string): string | null {
    return this.#use((storage) => storage.getItem(key)) ?? null;
  }

  #write(key: string, text: string): boolean {
    const done = !!this.#use((storage) => (storage.setItem(key, text), true));
    if (done) ownWrites.emit("write", key, text);
    return done;
  }

  #use<Result>(work: (storage: Storage) => Result): Result | undefined {
    try {
      // Even the name `localStorage` throws where it is denied.
      return work(this.given ?? localStorage);
    } catch (error) {
      const message = "The storage is full or denied, so pending actions may not outlive this page";
      this.onFailure(new UplinkError("storage_failed", `${message} (${error})`));
    }
  }
}

/** What is damaged, or of a later format, is left as it is. */
function parse<Value>(text: string | null): Value | undefined {
  try {
    const value = JSON.parse(text!);
    return value?.format === 1 ? value : undefined;
  } catch {
    return undefined;
  }
}

function parseRecord(text: string | null): ActionRecord | undefined {
  const record = parse<ActionRecord>(text);
  if (typeof record?.action !== "string" || typeof record.key !== "string") return undefined;
  try {
    paramsOf(record);
    return record;
  } catch {
    return undefined;
  }
}
