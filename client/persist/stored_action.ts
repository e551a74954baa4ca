import { UplinkError } from "../../protocol/errors.ts";
import { LONGEST_TIMER_MS } from "../common/limits.ts";
import type { Persistence, QueuedAction } from "../core/outbox.ts";
import type { Session } from "../core/session.ts";
import type { ActionRecord, OutboxStorage } from "./outbox_storage.ts";

/** A time further ahead than this shows that the clock was set back, by an amount that nobody knows. */
const CLOCK_SLACK_MS = 60_000;
/** How much of an epoch is compared. Restoring a backup changes only the rest, and restores the keys too. */
const EPOCH_DIGITS = 16;

/** What all the actions of one client have in common. */
export interface ActionContext {
  readonly session: Session;
  readonly storage: OutboxStorage;
  readonly maxAge: number;
  /** True while the queue is being put in order, when nothing may be sent. */
  readonly adopting: boolean;
}

/** A pending action in one page. It tells the outbox what the other pages may have done. */
export class StoredAction implements Persistence {
  /** Its number in this client's session, once this client has sent it. */
  id: number | undefined;
  /** Whether this page shows a change for it. */
  isOptimistic = false;
  #queued: QueuedAction | undefined;
  #paused = false;
  /** False for an action that is in this page's memory alone. */
  #stored = false;
  #holding = false;
  #sentFirst = false;
  /** Set once this page has found that the action was given up or withdrawn. */
  #withdrawn = false;
  /** Set if the server may no longer know its key, so that sending it again could run it twice. */
  #keyExpired = false;
  #sentAt: number | undefined;
  #sentEpoch: string | undefined;
  /** The most time that can have passed since any page first sent it. */
  #age: () => number = ageSince(Date.now());
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** Without `record` it is never stored. With `timesOut` it is given up `maxAge` after it was sent. */
  constructor(
    private readonly context: ActionContext,
    readonly name: string,
    readonly record: ActionRecord | undefined,
    readonly restored: boolean,
    private readonly timesOut: boolean,
  ) {
    this.noteSent(record);
  }

  get wasSentHere(): boolean {
    return this.id !== undefined;
  }

  get wasSentElsewhere(): boolean {
    return this.#sentAt !== undefined && !this.#sentFirst;
  }

  get paused(): boolean {
    return this.#paused || this.context.adopting;
  }

  /** Holds it back, with all that are behind it, unless a page has sent it already. */
  pause(): void {
    this.#paused = this.#sentAt === undefined;
  }

  resume(): void {
    this.#paused = false;
    this.#queued?.flush();
  }

  moveToBack(): void {
    this.#queued?.moveToBack();
  }

  /** Stored only now, so that no other page can send an action that the outbox has refused. */
  queued(action: QueuedAction): void {
    const { context: { storage }, name, record, restored } = this;
    this.#queued = action;
    this.#stored = restored || !!record && storage.add(name, record);
    this.#holding = restored && storage.countHolder(name, 1);
  }

  isShared(): boolean {
    const { context: { storage, session }, name } = this;
    if (!this.#stored || storage.withdrawalOf(name) === "certain") return false;
    // A client that has stopped leaves its actions to the next page.
    if (this.restored || session.ended || storage.isHeld(name)) return true;
    const stored = storage.get(name);
    return !stored || stored.sentAt !== undefined && !this.#sentFirst;
  }

  /** Once this client has sent it, the session's receipts keep it from running twice, whatever its age. */
  beforeSending(id: number): UplinkError | undefined {
    const refusal = this.#stored ? this.#claim() : undefined;
    if (refusal) return refusal;
    this.id = id;
    if (this.timesOut && this.context.maxAge <= LONGEST_TIMER_MS) {
      const timeOut = (): void =>
        this.#queued?.giveUp(new UplinkError("timeout", "The action got no reply in time"));
      this.#timer ??= setTimeout(timeOut, this.context.maxAge);
    }
  }

  /** Remembers when a page first sent it, as the record that says so goes with that page's reply. */
  noteSent({ sentAt, epoch }: Pick<ActionRecord, "sentAt" | "epoch"> = {}): void {
    if (sentAt === undefined || this.#sentAt !== undefined) return;
    this.#sentAt = sentAt;
    this.#sentEpoch = epoch;
    this.#age = ageSince(sentAt);
  }

  /** Ends it now if it was withdrawn, so that its caller need not wait for a connection to hear of that. */
  endIfWithdrawn(): void {
    if (this.wasSentHere || this.#withdrawn || !this.context.storage.withdrawalOf(this.name)) return;
    this.#queued?.giveUp(this.#withdraw());
  }

  /** Called when this page is done with the action. Returns whether it has an outcome to report. */
  end(error?: UplinkError): boolean {
    const { context: { storage, session }, name } = this;
    clearTimeout(this.#timer);
    if (!this.#stored) return true;
    // If the client has stopped, that is not the action's doing: it waits for the next page.
    const waits = !!session.ended && error?.code === "outcome_unknown";
    const answered = !error || this.wasSentHere && !error.retry && error.code !== "outcome_unknown";
    // The hold goes first, as a hold with no record means that the action was given up.
    if (answered || this.#keyExpired) storage.clearHold(name);
    // The page that withdraws an action removes its record, and needs the record to see that nobody sent it.
    if (!waits && !this.#withdrawn) storage.remove(name);
    if (!answered && !this.#keyExpired && this.#holding) storage.countHolder(name, -1);
    return !waits && !this.#withdrawn;
  }

  /** Notes in the record that the action is being sent, or returns why it must not be. */
  #claim(): UplinkError | undefined {
    const { context: { storage, maxAge, session }, name } = this;
    const epoch = session.epoch!.slice(0, EPOCH_DIGITS);
    const stored = storage.get(name);
    const givenUp = !stored && (storage.isHeld(name) || this.restored && !this.#holding);
    if (givenUp || storage.isStopped(name) || storage.withdrawalOf(name)) return this.#withdraw();
    if (stored && stored.sentAt === undefined) {
      this.#sentFirst = true;
      // A record that still read as unsent could be withdrawn, or be sent after the server forgot its key.
      const sent = { ...stored, sentAt: Date.now() };
      // @backcompat 0.2.0: its records have too little padding for the epoch.
      if (!storage.replace(name, { ...sent, epoch }) && !storage.replace(name, sent)) storage.remove(name);
      return;
    }
    // With no record, another page has finished the action, and sending it again fetches that outcome.
    this.noteSent(stored);
    const replaced = (this.#sentEpoch ?? epoch) !== epoch;
    this.#keyExpired = replaced || this.#age() > maxAge;
    if (replaced) {
      return new UplinkError("destroyed", "The hub that it was sent to was destroyed or replaced");
    }
    if (this.#keyExpired) {
      return new UplinkError("expired", "It was sent too long ago to be sent again safely");
    }
  }

  #withdraw(): UplinkError {
    this.#withdrawn = true;
    return new UplinkError("aborted", "The action was withdrawn");
  }
}

/** The larger reading of two clocks: one can be set, and the other may stand still while the device sleeps. */
function ageSince(time: number): () => number {
  const [before, tick] = [Date.now() - time, performance.now()];
  if (before < -CLOCK_SLACK_MS) return () => Infinity;
  return () => Math.max(Date.now() - time, before + performance.now() - tick);
}
