import { UplinkError } from "../../protocol/errors.ts";
import type { Definition } from "../app/definition.ts";
import { withDeadline } from "../common/clock.ts";
import { destroyed, retryable, shuttingDown } from "../common/errors.ts";
import type { Lifecycle } from "./api/call.ts";
import { type CallName, type Envelope, findCall } from "./api/calls.ts";
import { connectAgain } from "./delivery/admission.ts";
import type { Link, LinkOptions } from "./delivery/links/link.ts";
import type { Socket } from "./delivery/links/socket.ts";
import type { Context } from "./engine/context.ts";
import type { Host } from "./engine/host.ts";
import type { State } from "./engine/state.ts";
import { Hub, type SocketMemo } from "./hub.ts";
import { DirectorySync } from "./lifecycle/directory_sync.ts";
import { EraseJob, isVacant } from "./lifecycle/erase_job.ts";
import { Exports } from "./lifecycle/exports.ts";
import { handOverMessages } from "./lifecycle/hand_over.ts";
import { importFailed, Imports } from "./lifecycle/imports.ts";
import type { StorageAdmin } from "./lifecycle/storage_admin.ts";
import { Database } from "./storage/database.ts";
import type { HubStorage } from "./storage/sql.ts";

/**
 * ```text
 *           destroy commits                its messages have left
 * running ──────────────────▶ destroyed ─────────────────────────▶ replacing ──▶ running, in a new epoch
 *    └────────────── an import is complete, or nothing is left ───────▲
 * ```
 * From any of these, `close` and `drop` lead to `stopped`.
 */
type Phase = "running" | "destroyed" | "replacing" | "stopped";

/** How long a call waits for a destroyed hub to be replaced. */
const WAIT_MS = 5000;

/** Holds the hub of one name. Destroying or importing ends that `Hub`, and the next one has a new epoch. */
export class HubSupervisor implements Lifecycle {
  readonly exports: Exports;
  readonly imports: Imports;
  #hub!: Hub;
  #directorySync!: DirectorySync;
  /** Hubs that have ended, while clients have yet to poll for their last frames. */
  #former: Hub[] = [];
  /** Never `destroyed`, which only the state can tell: a failed write undoes it, and a restart keeps it. */
  #step: Exclude<Phase, "destroyed"> = "running";
  /** Each checks whether what a call waits for has come. They run after each write, and for each new hub. */
  readonly #waiting = new Set<() => void>();

  constructor(
    private readonly definition: Definition,
    private readonly host: Host,
    private readonly admin: StorageAdmin,
  ) {
    this.exports = new Exports(() => this.#hub, host);
    this.imports = new Imports(() => this.context, admin);
    this.#startHub();
  }

  get context(): Context {
    return this.#hub.context;
  }

  /** Whether it could be dropped and made anew without anyone noticing. */
  get idle(): boolean {
    this.#former = this.#former.filter((hub) => !hub.idle);
    return this.#unused && this.#former.length + this.#waiting.size === 0;
  }

  wake(sockets: [socket: Socket, memo: SocketMemo][]): Link[] {
    return this.#hub.wake(sockets);
  }

  connect(socket: Socket, options: LinkOptions): Link {
    const link = this.#hub.connect(socket, options);
    if (this.#ending) link.close(connectAgain());
    return link;
  }

  async call(name: CallName, args: unknown[]): Promise<Envelope> {
    try {
      const call = findCall(name);
      const hub = this.#hub;
      const link = call.runs === "link" && args[0] as string;
      // What comes after a destroy is for the next hub.
      if (!link && this.#ending) await this.#until(() => this.#hub !== hub);
      if (call.runs !== "lifecycle") {
        const former = link ? this.#former.find((former) => former.isPolledAs(link)) : undefined;
        return { value: await (former ?? this.#hub).run(call, args as never[]) };
      }
      // A handler that calls its own hub must not reach it inside its transaction.
      await undefined;
      return { value: await call.handler(this, ...args as never[]) };
    } catch (error) {
      return { error: this.context.expose(error, `a call of ${name}`) };
    }
  }

  async runAlarm(): Promise<void> {
    if (this.#step === "replacing") return;
    const ringing = this.#hub.runAlarm();
    // An import that a crash cut short.
    await Promise.all([ringing, this.imports.idle && this.admin.unstage()]);
  }

  async destroy(): Promise<void> {
    const hub = this.#hub;
    const { epoch, counters } = hub.batches.state;
    counters.change({ destroyed: true });
    await hub.batches.durable();
    if (!await this.#until(() => this.#hub !== hub)) {
      const message = "The hub is closed, and will be erased once its messages to other hubs have arrived";
      throw new UplinkError("timeout", message);
    }
    // Whichever step has failed is tried again.
    if (this.#hub.batches.state.epoch === epoch || await this.admin.wiped) {
      throw retryable("storage_failed", "The server could not erase the hub yet");
    }
    await this.#tellDirectory().catch(() => {});
  }

  beginImport(commit: number): string {
    if (this.#step !== "running") throw shuttingDown();
    // For the alarm, which clears up after a crash.
    this.#flush().catch(() => {});
    return this.imports.begin(commit);
  }

  async finishImport(id: string): Promise<void> {
    const isQuiet = (): boolean => this.#ending || this.#hub.batches.state.outbox.size === 0;
    await this.#flush();
    while (!isQuiet()) {
      if (await this.#until(isQuiet)) continue;
      const message = "The hub has messages for other hubs that have not arrived, so it is left as it was";
      throw retryable("unavailable", message);
    }
    if (this.#ending) throw destroyed();
    const reason = retryable("unavailable", "The hub was replaced by an import");
    const staged = this.imports.complete(id);
    await this.#replaceHub(reason, async () => {
      try {
        await this.#handOver(() => staged, reason);
        this.admin.promote(false);
      } catch (error) {
        if (this.#step === "stopped") throw shuttingDown();
        await this.admin.unstage();
        throw importFailed(this.context, error);
      }
    });
    await this.#tellDirectory().catch(() => {});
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
      // The state cannot be loaded. Whoever needs it next is told why.
      return this.#step;
    }
  }

  get #ending(): boolean {
    const phase = this.#phase;
    return phase === "destroyed" || phase === "replacing";
  }

  #stop(): void {
    this.#step = "stopped";
    this.exports.endAll();
    this.imports.forget();
    for (const hub of this.#former) hub.drop();
    this.#notify();
  }

  #startHub(): void {
    this.#step = "running";
    const { context, batches } = this.#hub = new Hub(this.definition, this.host);
    batches.addJob(this.#directorySync = new DirectorySync(context, batches, this.admin.directory));
    batches.addJob(new EraseJob(context, batches, () => !this.imports.idle));
    batches.onWrite((state) => this.#written(state));
    this.#notify();
  }

  /** Ends the hub, lets `replaceRows` work on its storage, and starts the next hub even if that fails. */
  async #replaceHub(reason: UplinkError, replaceRows: () => Promise<void>): Promise<void> {
    this.#step = "replacing";
    this.exports.endAll();
    this.#hub.dismiss(reason);
    this.#hub.drop(reason);
    this.#former = [...this.#former, this.#hub].filter((hub) => !hub.idle);
    try {
      await replaceRows();
    } finally {
      if (this.#step === "replacing") this.#startHub();
    }
  }

  #written(state: State): void {
    this.exports.written(state);
    this.#directorySync.written(state);
    if (this.#waiting.size > 0) queueMicrotask(() => this.#notify());
    // Once the batch has been sent, and for a vacant hub also once the calls that waited for it have ended.
    if (state.destroyed) queueMicrotask(() => this.#eraseIfDue());
    else if (isVacant(state)) this.host.endTurn({ write() {}, finish: () => void this.#eraseIfDue() });
  }

  /** If this fails, the stored state still says what is due, and the alarm is set. */
  async #eraseIfDue(): Promise<void> {
    await undefined;
    if (this.#step !== "running") return;
    try {
      const { state } = this.#hub.batches;
      if (state.destroyed) {
        this.#hub.dismiss(destroyed());
        if (state.outbox.size === 0) await this.#erase(state);
      } else if (this.#unused && isVacant(state)) await this.#erase(state);
    } catch (error) {
      // After a stop the stored state is taken up again, so that is no fault.
      if (this.#phase !== "stopped") this.context.report(error, "storage");
    }
  }

  async #erase({ database: { meta }, destroyed: wasDestroyed, schedule, batch }: State): Promise<void> {
    const { directory } = this.admin;
    const mayHaveMessages = schedule.size > 0 || !batch.empty;
    this.imports.forget();
    await this.#replaceHub(destroyed(), async () => {
      if (mayHaveMessages && await this.#handOver(() => this.#stageEmptyHub(), destroyed())) {
        return this.admin.promote(true);
      }
      await this.admin.erase(wasDestroyed);
      // Leave a row, so that the directory is told after a crash. The row is erased once that is done.
      if (directory && (meta.listed || meta.untold)) new Database(this.host.storage).create({ untold: true });
    });
    if (directory) await this.#flush();
    const failure = wasDestroyed && await this.admin.wiped;
    if (failure) throw failure.cause;
  }

  #stageEmptyHub(): HubStorage {
    const storage = this.admin.stage();
    new Database(storage).create({ untold: this.admin.directory && true });
    return storage;
  }

  #handOver(stage: () => HubStorage, reason: UplinkError): Promise<boolean> {
    const pause = async (): Promise<void> => {
      await new Promise<void>((resolve) => this.host.clock.after(0, resolve));
      if (this.#step === "stopped") throw shuttingDown();
    };
    return handOverMessages(this.context, this.host, { stage, pause, reason });
  }

  /** Ends a turn of the hub, which sets its alarm and starts telling the directory. */
  #flush(): Promise<void> {
    void this.#hub.batches.state;
    return this.#hub.batches.durable();
  }

  /** So that `hubs()` agrees with a call that has resolved, if the directory can be reached. */
  async #tellDirectory(): Promise<void> {
    if (!this.admin.directory) return;
    await this.#flush();
    await this.#directorySync.telling;
    await this.#flush();
    await this.#eraseIfDue();
  }

  /** Resolves to whether `condition` came to hold in time. */
  #until(condition: () => boolean): Promise<boolean> {
    let check: () => void;
    const met = new Promise<boolean>((resolve) => {
      check = () => (this.#step === "stopped" || condition()) && resolve(this.#step !== "stopped");
      this.#waiting.add(check);
      check();
    });
    return withDeadline(this.host.clock, met, WAIT_MS, shuttingDown).catch(() => false)
      .finally(() => this.#waiting.delete(check));
  }

  #notify(): void {
    for (const check of this.#waiting) check();
  }
}
