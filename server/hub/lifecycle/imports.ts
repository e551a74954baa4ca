import type { UplinkError } from "../../../protocol/errors.ts";
import { randomId } from "../../../protocol/ids.ts";
import type { Timer } from "../../common/clock.ts";
import { retryable } from "../../common/errors.ts";
import type { Context } from "../engine/context.ts";
import { STORE } from "../kinds/stores/stores.ts";
import { COUNTERS } from "../storage/counters.ts";
import { Database } from "../storage/database.ts";
import type { HubStorage } from "../storage/sql.ts";
import type { RecordPage } from "./export_file.ts";
import { importSession, ONLINE_SESSION } from "./online_sessions.ts";
import type { StorageAdmin } from "./storage_admin.ts";

interface Import {
  readonly id: string;
  readonly storage: HubStorage;
  readonly database: Database;
  counters: object;
  stores: number;
  online: number;
  hasData: boolean;
  timer?: Timer;
}

/** The import that is under way. It fills a staged storage, which nothing reads until it is complete. */
export class Imports {
  #open: Import | undefined;

  constructor(private readonly context: () => Context, private readonly admin: StorageAdmin) {}

  get idle(): boolean {
    return !this.#open;
  }

  /** Replaces any import under way, whose sender may have crashed. */
  begin(commit: number): string {
    this.forget();
    const id = randomId(8);
    this.#store(() => {
      const storage = this.admin.stage();
      const database = new Database(storage);
      // Versions are commit numbers and must not go back, so numbering continues from the export's commit.
      database.create({ checkpoint: { seq: commit, visible: commit, offset: 0 }, horizon: commit });
      this.#open = { id, storage, database, counters: {}, stores: 0, online: 0, hasData: false };
    });
    return this.#renew(id).id;
  }

  write(id: string, records: RecordPage): void {
    const open = this.#renew(id);
    this.#store(() =>
      open.storage.sql.transaction(() => {
        for (const [key, text] of records) {
          if (key.startsWith(ONLINE_SESSION)) {
            open.database.writeRecord(...importSession([key, text]), undefined);
            open.online++;
            continue;
          }
          const record: { expires?: number; value?: unknown } = JSON.parse(text);
          if (key === COUNTERS) open.counters = record;
          else open.database.writeRecord(key, text, record.expires);
          if (key.startsWith(STORE) && record.value !== undefined) open.stores++;
          open.hasData ||= !this.context().kinds.traits.has(key, "bookkeeping");
        }
      })
    );
  }

  /** Completes the staged rows, and leaves them to the caller to promote. */
  complete(id: string): HubStorage {
    const { storage, database, counters, stores, online, hasData } = this.#renew(id);
    const counts = JSON.stringify({ ...counters, stores, sessions: online, online, destroyed: undefined });
    this.#store(() => {
      const listing = { listed: hasData || stores > 0, untold: this.admin.directory && true };
      database.change(listing, () => database.writeRecord(COUNTERS, counts, undefined));
    });
    this.forget();
    return storage;
  }

  async cancel(id: string): Promise<void> {
    if (this.#open?.id !== id) return;
    this.forget();
    await this.admin.unstage();
  }

  /** Ends the import, and leaves the staged rows as they are. */
  forget(): void {
    this.#open?.timer?.cancel();
    this.#open = undefined;
  }

  #renew(id: string): Import {
    const [open, context] = [this.#open, this.context()];
    const { transferMs } = context.limits;
    if (open?.id !== id) {
      const causes =
        `nothing came for ${transferMs} ms, another began, or its hub was restarted or destroyed`;
      throw retryable("expired", `The import has ended: ${causes}. Import again`);
    }
    open.timer?.cancel();
    open.timer = context.clock.after(transferMs, () => {
      this.cancel(id).catch((error) => context.report(error, "storage"));
    });
    return open;
  }

  #store(work: () => void): void {
    try {
      work();
    } catch (error) {
      throw importFailed(this.context(), error);
    }
  }
}

/** Reports the cause, and returns the error for the caller. */
export function importFailed(context: Context, cause: unknown): UplinkError {
  context.report(cause, "storage");
  return retryable("storage_failed", "The server could not save the import");
}
