import { UplinkError } from "../../protocol/errors.ts";
import type { Definition } from "../app/definition.ts";
import { connectAgain, destroyed, retryable, shuttingDown } from "../common/errors.ts";
import type { Lifecycle } from "./api/call.ts";
import { type CallName, type Envelope, findCall } from "./api/calls.ts";
import type { Link, LinkOptions } from "./delivery/links/link.ts";
import type { Socket } from "./delivery/links/socket.ts";
import type { Context } from "./engine/context.ts";
import type { Host } from "./engine/host.ts";
import type { State } from "./engine/state.ts";
import { Hub, type SocketMemo } from "./hub.ts";
import { Conditions } from "./lifecycle/conditions.ts";
import { DirectorySync } from "./lifecycle/directory_sync.ts";
import { EraseJob, isErasable } from "./lifecycle/erase_job.ts";
import { Exports } from "./lifecycle/exports.ts";
import { importFailed, Imports } from "./lifecycle/imports.ts";
import {
  type EndedStorage,
  type EraseOptions,
  eraseRows,
  promoteImport,
  unlessDamaged,
} from "./lifecycle/replace_rows.ts";
import type { StorageAdmin } from "./lifecycle/storage_admin.ts";

/**
 * ```text
 *           destroy commits                its messages have left
 * running ──────────────────▶ destroyed ─────────────────────────▶ replacing ──▶ running, in a new epoch
 *    └────────────── an import is complete, or nothing is left ───────▲
 * ```
 * From any of these, `close` and `drop` lead to `stopped`.
 */
type Phase = "running" | "destroyed" | "replacing" | "stopped";

/** How long a call waits for the hub to be replaced, or for its messages to leave. */
const WAIT_MS = 5000;

/** Holds the hub of one name. Destroying or importing ends that `Hub`, and the next one has a new epoch. */
export class HubSupervisor implements Lifecycle {
  readonly exports: Exports;
  readonly imports: Imports;
  #hub!: Hub;
  #directorySync!: DirectorySync;
  /** Kept until their clients have polled for their last frames. */
  #endedHubs: Hub[] = [];
  /** Never `destroyed`, which is read from the state: a failed write undoes it, and a restart keeps it. */
  #step: Exclude<Phase, "destroyed"> = "running";
  /** Checked after each write, and for each new hub. */
  readonly #conditions: Conditions;
  #calls = 0;

  constructor(
    private readonly definition: Definition,
    private readonly host: Host,
    private readonly admin: StorageAdmin,
  ) {
    this.exports = new Exports(() => this.#hub, host);
    this.imports = new Imports(() => this.context, admin);
    this.#conditions = new Conditions(host.clock, WAIT_MS);
    this.#startHub();
  }

  get context(): Context {
    return this.#hub.context;
  }

  /** Whether the supervisor could be dropped and created again without anyone noticing. */
  get idle(): boolean {
    this.#endedHubs = this.#endedHubs.filter((hub) => !hub.idle);
    return this.#calls === 0 && this.#unused && this.#endedHubs.length === 0 && this.#conditions.idle;
  }

  /** Restores the links of sockets that stayed open during hibernation. Call it before any other method. */
  wake(sockets: [socket: Socket, memo: SocketMemo][]): Link[] {
    return this.#hub.delivery.wake(sockets);
  }

  connect(socket: Socket, options: LinkOptions): Link {
    const link = this.#hub.connect(socket, options);
    if (this.#ending) {
      link.close(connectAgain());
      this.#resumeErase();
    }
    return link;
  }

  async call(name: CallName, args: unknown[]): Promise<Envelope> {
    this.#calls++;
    try {
      const call = findCall(name);
      const hub = this.#hub;
      const link = call.runs === "link" && args[0] as string;
      // A call that comes after a destroy is for the next hub.
      if (!link && this.#ending) {
        this.#resumeErase();
        await this.#conditions.until(() => this.#hub !== hub);
      }
      if (call.runs !== "lifecycle") {
        const ended = link && this.#endedHubs.find(({ delivery }) => delivery.links.hasPollSocket(link));
        return { value: await (ended || this.#hub).run(call, args as never[]) };
      }
      // If a handler calls its own hub, this lets its transaction end first.
      await undefined;
      return { value: await call.handler(this, ...args as never[]) };
    } catch (error) {
      return { error: this.context.expose(error, `a call of ${name}`) };
    } finally {
      this.#calls--;
    }
  }

  async runAlarm(): Promise<void> {
    if (this.#step === "replacing") return;
    // Staged rows with no import under way were left by a crash.
    await Promise.all([this.#hub.batches.runAlarm(), this.imports.idle && this.admin.unstage()]);
  }

  nextTurn(): Promise<void> {
    return new Promise((resolve) => this.host.endTurn({ write() {}, finish: () => resolve() }));
  }

  async destroy(waitForWipe: boolean): Promise<void> {
    this.admin.makeRoom?.();
    const hub = this.#hub;
    if (
      !await this.#unlessDamaged(() => this.#commitDestroy(hub)) && this.#hub === hub && !this.#ending
    ) {
      await this.#erase({ wipe: true, mayHaveMessages: () => true, listed: true });
    }
    if (waitForWipe && await this.admin.wiped?.() === false) throw notErasedYet();
    await this.#syncDirectory().catch(() => {});
  }

  beginImport(commit: number): string {
    if (this.#step !== "running") throw shuttingDown();
    // Sets the alarm, which removes the staged rows after a crash.
    this.#hub.flush().catch(() => {});
    return this.imports.begin(commit);
  }

  async finishImport(id: string): Promise<void> {
    const mayReplace = (): boolean => this.#ending || this.#hub.batches.state.outbox.size === 0;
    const readable = await this.#unlessDamaged(() => this.#hub.flush());
    while (readable && !mayReplace()) {
      if (await this.#conditions.until(mayReplace)) continue;
      const message = "The hub has messages for other hubs that have not arrived, so it is left as it was";
      throw retryable("unavailable", message);
    }
    if (this.#ending) throw destroyed();
    const reason = retryable("unavailable", "The hub was replaced by an import");
    const staged = this.imports.complete(id);
    await this.#replaceHub(reason, async () => {
      try {
        await promoteImport(this.#storage, staged, reason);
      } catch (error) {
        if (this.#step === "stopped") throw shuttingDown();
        await this.admin.unstage();
        throw importFailed(this.context, error);
      }
    });
    await this.#syncDirectory().catch(() => {});
  }

  close(): Promise<void> {
    this.#stop();
    return this.#hub.close();
  }

  drop(): void {
    this.#stop();
    this.#hub.drop();
  }

  get #unused(): boolean {
    return this.#step === "running" && this.#hub.idle && this.exports.idle && this.imports.idle;
  }

  get #phase(): Phase {
    try {
      return this.#step === "running" && this.#hub.batches.state.destroyed ? "destroyed" : this.#step;
    } catch {
      // The state cannot be loaded. The next call that needs it gets the error.
      return this.#step;
    }
  }

  get #ending(): boolean {
    const phase = this.#phase;
    return phase === "destroyed" || phase === "replacing";
  }

  async #commitDestroy(hub: Hub): Promise<void> {
    const { epoch, counters } = hub.batches.state;
    counters.change({ destroyed: true });
    await hub.batches.durable();
    if (!await this.#conditions.until(() => this.#hub !== hub)) {
      const message = "The hub is closed, and will be erased once its messages to other hubs have arrived";
      throw new UplinkError("timeout", message);
    }
    // The same epoch means that the rows are still there. A failed erase is retried later.
    if (this.#hub.batches.state.epoch === epoch) throw notErasedYet();
  }

  /** The damage may be another hub's, in a page that this one writes to. So messages that have yet to leave are kept. */
  #unlessDamaged(work: () => Promise<void>): Promise<boolean> {
    return unlessDamaged(this.context, work, () => {
      try {
        return this.#hub.batches.state.outbox.size > 0;
      } catch {
        return false;
      }
    });
  }

  /** After a crash, nothing else would go on with a destroy before the alarm. The flush reports any failure. */
  #resumeErase(): void {
    if (this.#step === "running") this.#hub.flush().catch(() => {});
  }

  #stop(): void {
    this.#step = "stopped";
    this.exports.endAll();
    this.imports.forget();
    for (const hub of this.#endedHubs) hub.drop();
    this.#conditions.close();
  }

  #startHub(): void {
    this.#step = "running";
    const { context, batches } = this.#hub = new Hub(this.definition, this.host);
    batches.addJob(this.#directorySync = new DirectorySync(context, batches, this.admin.directory));
    batches.addJob(new EraseJob(context, batches, () => !this.imports.idle));
    batches.onWrite((state) => this.#written(state));
    this.#conditions.check();
  }

  /** Ends the hub, lets `replaceRows` work on its storage, and starts the next hub even if that fails. */
  async #replaceHub(reason: UplinkError, replaceRows: () => Promise<void>): Promise<void> {
    this.#step = "replacing";
    this.exports.endAll();
    this.#hub.abort(reason);
    this.#hub.drop(reason);
    this.#endedHubs = [...this.#endedHubs, this.#hub].filter((hub) => !hub.idle);
    try {
      await replaceRows();
    } finally {
      if (this.#step === "replacing") this.#startHub();
    }
  }

  #written(state: State): void {
    this.exports.written(state);
    this.#directorySync.written(state);
    if (!this.#conditions.idle) queueMicrotask(() => this.#conditions.check());
    // Erase only after the batch has been sent. An erasable hub also waits for the calls in that batch to end.
    if (state.destroyed) queueMicrotask(() => this.#eraseIfDue());
    else if (isErasable(state)) this.host.endTurn({ write() {}, finish: () => void this.#eraseIfDue() });
  }

  /** If this fails, the alarm tries again, as the stored state still says what is due. */
  async #eraseIfDue(): Promise<void> {
    await undefined;
    if (this.#step !== "running") return;
    try {
      const { state } = this.#hub.batches;
      if (state.destroyed) this.#hub.abort(destroyed());
      if (state.destroyed ? state.outbox.size > 0 : !this.#unused || !isErasable(state)) return;
      const { database: { meta }, schedule, batch } = state;
      await this.#erase({
        wipe: state.destroyed,
        mayHaveMessages: () => schedule.size > 0 || !batch.empty,
        listed: !!(meta.listed || meta.untold),
      });
    } catch (error) {
      // A failure after a stop is expected, and the next start finishes the work.
      if (this.#phase !== "stopped") this.context.report(error, "storage");
    }
  }

  async #erase(options: EraseOptions): Promise<void> {
    this.imports.forget();
    await this.#replaceHub(destroyed(), () => eraseRows(this.#storage, options));
    if (this.admin.directory) await this.#hub.flush();
  }

  get #storage(): EndedStorage {
    const { context, host, admin } = this;
    const pause = async (): Promise<void> => {
      await new Promise<void>((resolve) => host.clock.after(0, resolve));
      if (this.#step === "stopped") throw shuttingDown();
    };
    return { context, host, admin, pause };
  }

  /** Waits for the directory, so that `hubs()` agrees with a destroy or an import that has resolved. */
  async #syncDirectory(): Promise<void> {
    await this.#hub.flush();
    await this.#directorySync.update;
    await this.#hub.flush();
    await this.#eraseIfDue();
  }
}

function notErasedYet(): UplinkError {
  return retryable("storage_failed", "The server could not erase the hub yet");
}
