import { toWire, UplinkError, type WireError } from "../../../../protocol/errors.ts";
import type { Json } from "../../../../protocol/json.ts";
import type { ServerMessage } from "../../../../protocol/messages.ts";
import { expired } from "../../../app/authenticate.ts";
import type { ReadRule, Resolved } from "../../../app/definition.ts";
import type { DisconnectReason, User } from "../../../app/types.ts";
import type { Timer } from "../../../common/clock.ts";
import { retryable } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { FlushScheduler } from "../../engine/group_commit.ts";
import type { TopicKind } from "../../engine/topics.ts";
import type { WaitingMessages } from "../../engine/waiting.ts";
import { maxReceiptsSize } from "../../storage/receipts.ts";
import type { FlowMemo } from "../links/flow.ts";
import { FrameWriter } from "../links/frame_writer.ts";
import type { Link } from "../links/link.ts";
import { Backlog } from "./backlog.ts";
import { Lease } from "./lease.ts";
import type { LiveSession } from "./live_session.ts";

/** A connection whose handshake has been accepted. */
export interface AdmittedConnection extends Connection {
  readonly session: LiveSession;
}

export interface Subscription {
  readonly connection: AdmittedConnection;
  readonly kind: TopicKind;
  readonly target: Resolved<ReadRule>;
  readonly topic: string;
  /** The commit that it began after. */
  readonly since: number;
}

export const NO_SUBSCRIPTIONS: readonly Subscription[] = [];

/** What all of a hub's connections have in common. */
export interface ConnectionOwner {
  readonly context: Context;
  readonly batches: FlushScheduler;
  /** The connection has something to be sent at the end of the turn. */
  requestSend(connection: Connection): void;
  /** `error` is what the client was told. */
  closed(connection: AdmittedConnection, reason: DisconnectReason, error: WireError | undefined): void;
}

/** What a client's handshake says it understands. Bridges and raw clients may understand neither. */
export interface Abilities {
  acknowledges: boolean;
  /** @backcompat 0.1.0: absent from the memos that it saved. */
  splices?: boolean;
}

/** What a socket's attachment holds of one connection. */
export interface ConnectionMemo extends Abilities {
  channel: string;
  session: string;
  flow: FlowMemo;
  stalled: boolean;
  challengedAt?: number;
  openedAt?: number;
  presence?: [key: string, value?: Json][];
}

const DRAIN_CHECK_MS = 100;

/** One client's use of a link, from before its handshake until it closes. Only its methods change it. */
export class Connection {
  readonly writer: FrameWriter;
  readonly lease: Lease;
  readonly #subscriptions = new Map<string, Subscription>();
  /** Only an `open` connection's messages count. `saidGoodbye` is `closing` at the client's request. */
  #phase: "open" | "closing" | "saidGoodbye" | "closed" = "open";
  /** `loading` has asked for a store in this batch. `stalled` has reached its send limit. */
  #pace: "current" | "loading" | "stalled" = "current";
  #session: LiveSession | undefined;
  #user: User | undefined;
  #splices = false;
  #presence: Map<string, Json | undefined> | undefined;
  #backlog: Backlog | undefined;
  #drainTimer: Timer | undefined;
  /** Only known if the hub had a monitor when the connection opened. */
  #openedAt: number | undefined;

  constructor(private readonly owner: ConnectionOwner, readonly link: Link, channel: string) {
    this.writer = new FrameWriter(link, channel, owner.context.limits.windowBytes);
    this.lease = new Lease(owner.context.clock.steady());
  }

  get open(): boolean {
    return this.#phase !== "closed";
  }

  get ignoresMessages(): boolean {
    return this.#phase !== "open";
  }

  get stalled(): boolean {
    return this.#pace === "stalled";
  }

  get session(): LiveSession | undefined {
    return this.#session;
  }

  get user(): User | undefined {
    return this.#user;
  }

  get waiting(): WaitingMessages {
    return this.link.waiting;
  }

  get splices(): boolean {
    return this.#splices;
  }

  /** By topic. */
  get subscriptions(): ReadonlyMap<string, Subscription> {
    return this.#subscriptions;
  }

  /** The presences that it is in, each with its value unless it only observes. */
  get presence(): ReadonlyMap<string, Json | undefined> | undefined {
    return this.#presence;
  }

  /** Set while it is not at the head of the log. Fan-out then skips it. */
  get backlog(): Backlog | undefined {
    return this.#backlog;
  }

  isAdmitted(): this is AdmittedConnection {
    return this.#session !== undefined;
  }

  setAbilities({ acknowledges, splices = false }: Abilities): void {
    if (acknowledges) this.writer.flow.relyOnMarks();
    this.#splices = splices;
  }

  identify(session: LiveSession, user: User | undefined): asserts this is AdmittedConnection {
    this.#session = session;
    this.#user = user;
  }

  setOpenedAt(time: number | undefined): void {
    this.#openedAt = time;
  }

  setSubscription(topic: string, subscription: Subscription | undefined): void {
    if (subscription) this.#subscriptions.set(topic, subscription);
    else this.#subscriptions.delete(topic);
  }

  enterPresence(key: string, value: Json | undefined): void {
    (this.#presence ??= new Map()).set(key, value);
  }

  leavePresence(key: string): void {
    this.#presence?.delete(key);
  }

  /** Queues a message that does not depend on the client's stores. */
  tell(message: ServerMessage): void {
    this.writer.queueLeading(JSON.stringify(message), message.type === "handshake-ack");
    this.#afterQueueing();
  }

  /** Queues a message that the client must get after its stores have caught up. */
  reply(text: string): void {
    this.writer.queueReply(text);
    this.#afterQueueing();
  }

  acknowledge(mark: unknown): void {
    this.writer.acknowledge(mark);
    if (this.stalled) this.owner.requestSend(this);
  }

  /** Whether its next action may run. A client that subscribes and dispatches gets the snapshot first. */
  hasRoom(): boolean {
    if (this.writer.flow.full || this.writer.queuedSize > this.owner.context.limits.windowBytes) {
      this.stall();
      return false;
    }
    return this.#pace !== "loading";
  }

  /** Takes it out of the fan-out. It has everything up to `cursor`, and will read on from there. */
  startCatchUp(cursor: number): Backlog {
    this.owner.requestSend(this);
    return this.#backlog ??= new Backlog(cursor);
  }

  reachHead(): void {
    this.#backlog = undefined;
  }

  awaitSnapshot(): void {
    if (this.#pace === "current") this.#pace = "loading";
  }

  stall(): void {
    if (!this.open || this.#closeIfTooSlow(this.link.queuedSize)) return;
    if (!this.stalled) {
      this.#pace = "stalled";
      this.link.remember();
    }
    const { flow } = this.writer;
    if (flow.needsMark) this.writer.sendMark();
    // No event says that a socket's buffer has drained.
    if (!flow.measured && !flow.congested) return;
    this.#drainTimer ??= this.owner.context.clock.after(DRAIN_CHECK_MS, () => {
      this.#drainTimer = undefined;
      this.owner.requestSend(this);
    });
  }

  /** It has been sent all that it lacked. Returns whether it had stalled. */
  caughtUp(): boolean {
    const { stalled } = this;
    this.#pace = "current";
    if (stalled) this.link.remember();
    return stalled;
  }

  /** What it will be sent depends on the open batch. If that is not written, the client must reconnect. */
  dependOnBatch(): void {
    this.owner.batches.after((error) => error && this.close(error));
  }

  /** Closes it if its user's credentials have expired. Returns whether it is still open. */
  checkExpiry(): boolean {
    const expiresAt = this.#user?.expiresAt;
    if (expiresAt !== undefined && expiresAt <= this.owner.context.clock.now()) this.close(expired());
    return this.open;
  }

  /** Keeps an error in one connection's work from reaching any other. */
  isolate(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.fail(error);
    }
  }

  fail(error: unknown): void {
    this.close(this.owner.context.unavailable(error));
  }

  stopListening(): void {
    if (this.#phase === "open") this.#phase = "closing";
  }

  /** Closes it once it has been sent the replies to the actions that were accepted. */
  closeAfterReplies(this: AdmittedConnection, error?: UplinkError): void {
    const { batches } = this.owner;
    this.stopListening();
    this.session.queue.whenIdle(() => batches.after(() => batches.whenWritable(() => this.close(error))));
  }

  /** However it closes from now on, its session ends. */
  sayGoodbye(this: AdmittedConnection): void {
    this.closeAfterReplies();
    if (this.open) this.#phase = "saidGoodbye";
  }

  /** Tells the client `error`, if there is one, and gives the disconnect hooks `reason`. */
  close(error?: UplinkError | WireError, reason: DisconnectReason = error?.code ?? "network"): void {
    if (!this.open) return;
    const told = error instanceof UplinkError ? toWire(error) : error;
    if (this.#phase === "saidGoodbye") reason = "closed";
    this.#phase = "closed";
    this.#drainTimer?.cancel();
    this.writer.close();
    this.link.release(this.writer.channel, told);
    const { monitor } = this.owner.context;
    if (this.isAdmitted()) {
      monitor?.closed(this.#openedAt, reason, told?.code);
      this.owner.closed(this, reason, told);
    } else if (told) monitor?.refused(told.code);
  }

  save(): ConnectionMemo | undefined {
    if (!this.#session) return;
    const { channel, flow } = this.writer;
    return {
      channel,
      session: this.#session.key,
      acknowledges: flow.acknowledges,
      splices: this.#splices,
      flow: flow.save(),
      stalled: this.stalled,
      challengedAt: this.lease.challengedAt,
      openedAt: this.#openedAt,
      presence: this.#presence && [...this.#presence],
    };
  }

  #afterQueueing(): void {
    this.owner.requestSend(this);
    this.#closeIfTooSlow(this.stalled ? this.link.queuedSize : this.writer.queuedSize);
  }

  /** Once it has stalled, `queued` is that of its whole link. Returns whether it closed. */
  #closeIfTooSlow(queued: number): boolean {
    // A resume may queue every stored reply, and then each again as the client repeats its action.
    if (queued <= 2 * maxReceiptsSize(this.owner.context.limits) || this.writer.queuedSize === 0) {
      return false;
    }
    this.close(retryable("too_slow", "The client asks for more than it reads"));
    return true;
  }
}
