import { randomId } from "../../../protocol/ids.ts";
import type { Timer } from "../../common/clock.ts";
import { retryable } from "../../common/errors.ts";
import type { Context } from "../engine/context.ts";
import type { StateView } from "../engine/group_commit.ts";
import type { Host } from "../engine/host.ts";
import type { State } from "../engine/state.ts";
import type { RecordPage } from "./export_file.ts";
import { Snapshot } from "./snapshot.ts";

interface Export {
  /** Undefined until the next write, and once it has failed. */
  snapshot?: Snapshot;
  commit?: number;
  failure?: unknown;
  timer?: Timer;
}

const MAX_EXPORTS = 8;

/** The exports of one hub that are under way. */
export class Exports {
  readonly #open = new Map<string, Export>();

  constructor(
    private readonly hub: () => { context: Context; batches: StateView<never, "durable"> },
    private readonly host: Pick<Host, "storage" | "clock">,
  ) {}

  get idle(): boolean {
    return this.#open.size === 0;
  }

  async begin(): Promise<{ id: string; commit: number }> {
    const { batches } = this.hub();
    if (this.#open.size >= MAX_EXPORTS) {
      const message = `The hub has ${MAX_EXPORTS} exports under way. Read or cancel one first`;
      throw retryable("too_many_exports", message);
    }
    // Loads the hub, as `written` is called only for one that is loaded.
    void batches.state;
    const [id, begun] = [randomId(8), {} as Export];
    this.#open.set(id, begun);
    try {
      await batches.durable();
      this.#renew(id);
      return { id, commit: begun.commit! };
    } catch (error) {
      this.end(id);
      throw error;
    }
  }

  /** Takes the snapshots of new exports. Called within each write, when the log has all of the state. */
  written({ log }: Pick<State, "log">): void {
    if (this.idle) return;
    for (const waiting of this.#open.values()) {
      if (waiting.commit !== undefined) continue;
      waiting.commit = log.head.seq;
      try {
        log.checkpoint();
        waiting.snapshot = new Snapshot(this.host.storage, this.hub().context);
        this.host.storage.beforeSave ??= (key) => this.#preserve(key);
      } catch (error) {
        this.hub().context.report(error, "storage");
        waiting.failure = retryable(
          "storage_failed",
          "The server could not save the hub's latest changes for the export",
        );
      }
    }
  }

  read(id: string): { records: RecordPage; done: boolean } {
    let done = true;
    try {
      const page = this.#renew(id).read();
      done = page.done;
      return page;
    } finally {
      if (done) this.end(id);
    }
  }

  end(id: string): void {
    this.#open.get(id)?.timer?.cancel();
    this.#open.delete(id);
    if (this.idle) this.host.storage.beforeSave = undefined;
  }

  endAll(): void {
    for (const id of this.#open.keys()) this.end(id);
  }

  #renew(id: string): Snapshot {
    const open = this.#open.get(id);
    const { transferMs } = this.hub().context.limits;
    if (!open) {
      const causes = `it was not read for ${transferMs} ms, or its hub was restarted, replaced or destroyed`;
      throw retryable("expired", `The export has ended: ${causes}. Export again`);
    }
    if (!open.snapshot) throw open.failure;
    open.timer?.cancel();
    open.timer = this.host.clock.after(transferMs, () => this.end(id));
    return open.snapshot;
  }

  /** A write never waits for an export. Past the limit, the one that is furthest behind fails. */
  #preserve(key: string): void {
    const { exportBytes } = this.hub().context.limits;
    let room = exportBytes;
    // Newest first, as those have had the least time to fall behind.
    for (const open of [...this.#open.values()].reverse()) {
      if (!open.snapshot) continue;
      open.snapshot.preserve(key);
      if (open.snapshot.size <= room) room -= open.snapshot.size;
      else {
        const problem = `Over ${exportBytes} bytes were overwritten before the export had read them`;
        const fix = "Read it faster, export at a quieter time, or raise limits.exportBytes";
        open.snapshot = undefined;
        open.failure = retryable("too_slow", `${problem}. ${fix}`);
      }
    }
  }
}
