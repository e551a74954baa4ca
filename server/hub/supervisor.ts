import { toWire, UplinkError } from "../../protocol/errors.ts";
import type { Definition } from "../app/definition.ts";
import { withDeadline } from "../common/clock.ts";
import type { MessageBatch } from "./background/messages/message_batch.ts";
import { connectAgain } from "./delivery/admission.ts";
import type { Link, LinkOptions } from "./delivery/links/link.ts";
import type { Socket } from "./delivery/links/socket.ts";
import { type Context, destroyed, shuttingDown } from "./engine/context.ts";
import type { Host } from "./engine/host.ts";
import { Hub, type SocketMemo } from "./hub.ts";
import type { LifeCalls } from "./lifecycle/calls.ts";
import { EraseJob, isVacant } from "./lifecycle/erase_job.ts";
import { Exports } from "./lifecycle/exports.ts";
import { handOverMessages } from "./lifecycle/hand_over.ts";
import { importFailed, Imports } from "./lifecycle/imports.ts";
import { DirectorySync } from "./lifecycle/directory_sync.ts";
import type { StorageAdmin } from "./lifecycle/storage_admin.ts";
import type { CallName, Envelope } from "./api/calls.ts";
import { Database } from "./storage/database.ts";
import type { HubStorage } from "./storage/sql.ts";
import type { State } from "./engine/state.ts";

/** How long a call waits for a hub to end, which it does once its messages to other hubs have arrived. */
const PATIENCE_MS = 5000;

/** A hub's name through time. Destroying or importing ends its `Hub`, and the next one has a new epoch. */
export class HubSupervisor {
  readonly #exports: Exports;
  readonly #imports: Imports;
  #hub!: Hub;
  #listing!: DirectorySync;
  /** Hubs that have ended, while clients have yet to poll for their last frames. */
  #former: Hub[] = [];
  #phase: "living" | "erasing" | "closed" = "living";
  /** Checks, after each write and each new hub, whether what a call waits for has come. */
  readonly #waiting = new Set<() => void>();

  readonly #calls: LifeCalls = {
    destroy: () => this.#destroy(),
    beginExport: () => this.#exports.begin(this.#hub.batches),
    readExport: (id) => this.#exports.read(id),
    beginImport: (commit) => this.#beginImport(commit),
    writeImport: (id, records) => this.#imports.write(id, records),
    finishImport: (id) => this.#finishImport(id),
    cancelTransfer: (id) => (this.#exports.end(id), this.#imports.cancel(id)),
  };

  constructor(
    private readonly definition: Definition,
    private readonly host: Host,
    private readonly admin: StorageAdmin,
  ) {
    const { limits, hooks } = definition.forHub(host.name);
    this.#exports = new Exports(host.storage, host.clock, limits, hooks.disconnect.length > 0);
    this.#imports = new Imports(() => this.context, admin);
    this.#begin();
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

  call(method: CallName, args: unknown[]): Promise<Envelope> {
    if (args[0] && (method === "poll" || method === "send")) {
      const former = this.#former.find((hub) => hub.isPolledAs(args[0] as string));
      // A refusal would make the client reconnect before it has read why it was closed.
      if (former && method === "send") return Promise.resolve({ value: true });
      return (former ?? this.#hub).call(method, args);
    }
    if (!this.#ending) return this.#route(method, args);
    // What comes after a destroy is for the next hub.
    const hub = this.#hub;
    return this.#until(() => this.#hub !== hub)
      .then(() =>
        method === "deliver" && this.#ending && this.#refuse(args[0] as MessageBatch) ||
        this.#route(method, args)
      );
  }

  async runAlarm(): Promise<void> {
    if (this.#phase === "erasing") return;
    const ringing = this.#hub.runAlarm();
    // An import that a crash cut short.
    await Promise.all([ringing, this.#imports.idle && this.admin.unstage()]);
  }

  close(): Promise<void> {
    this.#stop();
    return this.#hub.close();
  }

  drop(): void {
    this.#stop();
    this.#hub.drop();
  }

  get #stopped(): boolean {
    return this.#phase === "closed";
  }

  get #unused(): boolean {
    return this.#phase === "living" && this.#hub.idle && this.#exports.idle && this.#imports.idle;
  }

  get #ending(): boolean {
    try {
      return this.#phase === "erasing" || !!this.#hub.batches.state.counters.counts.destroyed;
    } catch {
      // The state cannot be loaded. Whoever needs it next is told why.
      return false;
    }
  }

  #stop(): void {
    this.#phase = "closed";
    this.#exports.endAll();
    this.#imports.forget();
    for (const hub of this.#former) hub.drop();
    this.#notify();
  }

  #begin(): void {
    const { context, batches } = this.#hub = new Hub(this.definition, this.host);
    batches.addJob(this.#listing = new DirectorySync(context, batches, this.admin.directory));
    batches.addJob(new EraseJob(context, batches, () => !this.#imports.idle));
    batches.onWrite((state) => this.#written(state));
    this.#notify();
  }

  #end(reason: UplinkError): void {
    this.#exports.endAll();
    this.#hub.dismiss(reason);
    this.#hub.drop(reason);
    this.#former = [...this.#former, this.#hub].filter((hub) => !hub.idle);
  }

  #route(method: CallName, args: unknown[]): Promise<Envelope> {
    if (!Object.hasOwn(this.#calls, method)) return this.#hub.call(method, args);
    const call = this.#calls[method as keyof LifeCalls] as (...args: unknown[]) => unknown;
    // A handler that calls its own hub must not reach it inside its transaction.
    return Promise.resolve().then(() => call(...args)).then(
      (value) => ({ value }),
      (error) => ({ error: this.context.expose(error, `a call of ${method}`) }),
    );
  }

  /**
   * The sender tries again. One that is ending too may be what this hub waits for, so its messages are taken, and
   * handed to the next hub with the rest.
   */
  #refuse({ from }: MessageBatch): Envelope | undefined {
    if (from.ending) return;
    return { error: toWire(new UplinkError("unavailable", "The hub is being destroyed", { retry: true })) };
  }

  #written(state: State): void {
    this.#exports.written(state);
    this.#listing.written(state);
    if (this.#waiting.size > 0) queueMicrotask(() => this.#notify());
    // Once the batch has been sent, and for a vacant hub also once the calls that waited for it have ended.
    if (state.counters.counts.destroyed) queueMicrotask(() => this.#eraseIfDue());
    else if (isVacant(state)) this.host.endTurn({ write() {}, finish: () => void this.#eraseIfDue() });
  }

  /** If this fails, the stored state still says what is due, and the alarm is set. */
  async #eraseIfDue(): Promise<void> {
    await undefined;
    if (this.#phase !== "living") return;
    try {
      const { state } = this.#hub.batches;
      if (state.counters.counts.destroyed) {
        this.#hub.dismiss(destroyed());
        if (state.outbox.size === 0) await this.#erase(state);
      } else if (this.#unused && isVacant(state)) await this.#erase(state);
    } catch (error) {
      // After a stop the stored state is taken up again, so that is no fault.
      if (!this.#stopped) this.context.report(error, "storage");
    }
  }

  async #erase({ database: { meta }, counters: { counts }, schedule, batch }: State): Promise<void> {
    const { directory } = this.admin;
    const mayHaveMessages = schedule.size > 0 || !batch.empty;
    this.#phase = "erasing";
    this.#imports.forget();
    this.#end(destroyed());
    try {
      if (mayHaveMessages && await this.#handOver(() => this.#stageEmptyHub(), destroyed())) {
        this.admin.promote(true);
      } else {
        await this.admin.erase(!!counts.destroyed);
        // Nothing waits for the directory. A bare row says that it is owed word, and is vacant once it has it.
        if (directory && (meta.listed || meta.untold)) {
          new Database(this.host.storage).create({ untold: true });
        }
      }
    } finally {
      this.#beginNext();
    }
    if (directory) await this.#open();
    const failure = counts.destroyed && await this.admin.wiped;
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
      if (this.#stopped) throw shuttingDown();
    };
    return handOverMessages(this.context, this.host, { stage, pause, reason });
  }

  /** Unless the server has stopped meanwhile. */
  #beginNext(): void {
    if (this.#phase !== "erasing") return;
    this.#phase = "living";
    this.#begin();
  }

  /** Ends a turn of the hub, which sets its alarm and starts telling the directory. */
  #open(): Promise<void> {
    void this.#hub.batches.state;
    return this.#hub.batches.durable();
  }

  /** So that `hubs()` agrees with a call that has resolved, if the directory can be reached. */
  async #tellDirectory(): Promise<void> {
    if (!this.admin.directory) return;
    await this.#open();
    await this.#listing.telling;
    await this.#open();
    await this.#eraseIfDue();
  }

  async #destroy(): Promise<void> {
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
      throw new UplinkError("storage_failed", "The server could not erase the hub yet", { retry: true });
    }
    await this.#tellDirectory().catch(() => {});
  }

  #beginImport(commit: number): string {
    if (this.#phase !== "living") throw shuttingDown();
    // For the alarm, which clears up after a crash.
    this.#open().catch(() => {});
    return this.#imports.begin(commit);
  }

  async #finishImport(id: string): Promise<void> {
    const isQuiet = (): boolean => this.#ending || this.#hub.batches.state.outbox.size === 0;
    await this.#open();
    while (!isQuiet()) {
      if (await this.#until(isQuiet)) continue;
      const message = "The hub has messages for other hubs that have not arrived, so it is left as it was";
      throw new UplinkError("unavailable", message, { retry: true });
    }
    if (this.#ending) throw destroyed();
    const reason = new UplinkError("unavailable", "The hub was replaced by an import", { retry: true });
    const staged = this.#imports.complete(id);
    this.#phase = "erasing";
    this.#end(reason);
    try {
      await this.#handOver(() => staged, reason);
      this.admin.promote(false);
    } catch (error) {
      if (this.#stopped) throw shuttingDown();
      await this.admin.unstage();
      throw importFailed(this.context, error);
    } finally {
      this.#beginNext();
    }
    await this.#tellDirectory().catch(() => {});
  }

  /** Resolves to whether `condition` came to hold in time. */
  #until(condition: () => boolean): Promise<boolean> {
    let check: () => void;
    const met = new Promise<boolean>((resolve) => {
      check = () => (this.#phase === "closed" || condition()) && resolve(this.#phase !== "closed");
      this.#waiting.add(check);
      check();
    });
    return withDeadline(this.host.clock, met, PATIENCE_MS, shuttingDown).catch(() => false)
      .finally(() => this.#waiting.delete(check));
  }

  #notify(): void {
    for (const check of this.#waiting) check();
  }
}
