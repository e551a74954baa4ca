import { toWire, UplinkError, type WireError } from "../../../../protocol/errors.ts";
import type { Json } from "../../../../protocol/json.ts";
import type { ServerMessage } from "../../../../protocol/messages.ts";
import { expired } from "../../../app/authenticate.ts";
import type { ReadRule, Resolved } from "../../../app/definition.ts";
import type { DisconnectReason, User } from "../../../app/types.ts";
import type { Timer } from "../../../common/clock.ts";
import { retryable } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { Turns } from "../../engine/group_commit.ts";
import type { Kind } from "../../engine/topics.ts";
import { maxReceiptsSize } from "../../storage/receipts.ts";
import type { FlowMemo } from "../links/flow.ts";
import { FrameWriter } from "../links/frame_writer.ts";
import type { Link } from "../links/link.ts";
import { Backlog } from "./backlog.ts";
import { Lease } from "./lease.ts";
import type { LiveSession } from "./live_session.ts";

export interface Subscription {
  readonly connection: Connection;
  readonly kind: Kind;
  readonly target: Resolved<ReadRule>;
  /** The commit that it began after. */
  readonly since: number;
}

/** What all of a hub's connections have in common. */
export interface ConnectionOwner {
  readonly context: Context;
  readonly turns: Turns;
  /** It has something to be sent at the end of the turn. */
  due(connection: Connection): void;
  /** For one that had a session. `error` is what its client was told. */
  closed(connection: Connection, reason: DisconnectReason, error: WireError | undefined): void;
}

/** What a client's handshake says it understands. */
export interface Abilities {
  acknowledges: boolean;
  splices?: boolean;
}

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

/** One client's place in the hub, from before its handshake until it closes. Only its methods change it. */
export class Connection {
  readonly outlet: FrameWriter;
  readonly lease: Lease;
  readonly #subscriptions = new Map<string, Subscription>();
  /** `leaving` has been told to go and `parting` has said goodbye, so nothing more that they send counts. */
  #phase: "open" | "leaving" | "parting" | "closed" = "open";
  /** `loading` has asked for a store in this batch. `stalled` is owed more than its window has room for. */
  #pace: "current" | "loading" | "stalled" = "current";
  #session: LiveSession | undefined;
  #user: User | undefined;
  #splices = false;
  #presence: Map<string, Json | undefined> | undefined;
  #backlog: Backlog | undefined;
  #drainTimer: Timer | undefined;
  /** Only known if the hub had a monitor then. */
  #openedAt: number | undefined;

  constructor(private readonly around: ConnectionOwner, readonly link: Link, channel: string) {
    this.outlet = new FrameWriter(link, channel, around.context.limits.windowBytes);
    this.lease = new Lease(around.context.clock.steady());
  }

  get open(): boolean {
    return this.#phase !== "closed";
  }

  get leaving(): boolean {
    return this.#phase !== "open";
  }

  get stalled(): boolean {
    return this.#pace === "stalled";
  }

  /** Set once it has been admitted. */
  get session(): LiveSession | undefined {
    return this.#session;
  }

  get user(): User | undefined {
    return this.#user;
  }

  get splices(): boolean {
    return this.#splices;
  }

  /** By topic. */
  get subscriptions(): ReadonlyMap<string, Subscription> {
    return this.#subscriptions;
  }

  /** The presences that it is in, each with its value unless it only watches. */
  get presence(): ReadonlyMap<string, Json | undefined> | undefined {
    return this.#presence;
  }

  /** Set while it is not at the head of the log. Fan-out then passes it by. */
  get backlog(): Backlog | undefined {
    return this.#backlog;
  }

  declare({ acknowledges, splices = false }: Abilities): void {
    if (acknowledges) this.outlet.flow.relyOnMarks();
    this.#splices = splices;
  }

  identify(session: LiveSession, user: User | undefined): void {
    this.#session = session;
    this.#user = user;
  }

  noteOpened(time: number | undefined): void {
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
    this.outlet.addNote(JSON.stringify(message), message.type === "handshake-ack");
    this.#posted();
  }

  /** Queues a message that the client must get after its stores have caught up. */
  reply(text: string): void {
    this.outlet.addReply(text);
    this.#posted();
  }

  acknowledge(mark: unknown): void {
    this.outlet.acknowledge(mark);
    if (this.stalled) this.around.due(this);
  }

  /** Whether its next action may run. A client that subscribes and dispatches gets the snapshot first. */
  hasRoom(): boolean {
    if (this.outlet.flow.full || this.outlet.mailSize > this.around.context.limits.windowBytes) {
      this.stall();
      return false;
    }
    return this.#pace !== "loading";
  }

  /** Takes it out of the fan-out. It has everything up to `cursor`, and will read on from there. */
  fallBehind(cursor: number): Backlog {
    this.around.due(this);
    return this.#backlog ??= new Backlog(cursor);
  }

  reachHead(): void {
    this.#backlog = undefined;
  }

  awaitSnapshot(): void {
    if (this.#pace === "current") this.#pace = "loading";
  }

  stall(): void {
    if (!this.open) return;
    if (!this.stalled) {
      this.#pace = "stalled";
      this.link.remember();
    }
    const { flow } = this.outlet;
    if (flow.needsMark) this.outlet.sendMark();
    // No event says that a socket's buffer has drained.
    if (!flow.measured) return;
    this.#drainTimer ??= this.around.context.clock.after(DRAIN_CHECK_MS, () => {
      this.#drainTimer = undefined;
      this.around.due(this);
    });
  }

  /** It has been sent all that it was owed. Returns whether it had stalled. */
  caughtUp(): boolean {
    const { stalled } = this;
    this.#pace = "current";
    if (stalled) this.link.remember();
    return stalled;
  }

  /** What it will be sent rests on this batch. If that is not written, it has to start again. */
  dependOnBatch(): void {
    this.around.turns.after((error) => error && this.close(error));
  }

  /** Closes it if its user's credentials have run out. Returns whether it is still open. */
  checkExpiry(): boolean {
    const expiresAt = this.#user?.expiresAt;
    if (expiresAt !== undefined && expiresAt <= this.around.context.clock.now()) this.close(expired());
    return this.open;
  }

  /** Keeps an error in one connection's work from reaching any other. */
  guard(work: () => void): void {
    try {
      work();
    } catch (error) {
      this.fail(error);
    }
  }

  fail(error: unknown): void {
    this.close(this.around.context.unavailable(error));
  }

  stopListening(): void {
    if (this.#phase === "open") this.#phase = "leaving";
  }

  /** Closes it once it has been sent the replies to the actions that were taken on. */
  closeAfterReplies(error?: UplinkError): void {
    const { turns } = this.around;
    this.stopListening();
    this.#session!.queue.whenIdle(() => turns.after(() => turns.whenWritable(() => this.close(error))));
  }

  /** However it closes from now on, its session ends. */
  sayGoodbye(): void {
    this.closeAfterReplies();
    if (this.open) this.#phase = "parting";
  }

  /** Tells the client `error`, if there is one, and gives the disconnect hooks `reason`. */
  close(error?: UplinkError | WireError, reason: DisconnectReason = error?.code ?? "network"): void {
    if (!this.open) return;
    const told = error instanceof UplinkError ? toWire(error) : error;
    if (this.#phase === "parting") reason = "closed";
    this.#phase = "closed";
    this.#drainTimer?.cancel();
    this.outlet.close();
    this.link.release(this.outlet.channel, told);
    const { monitor } = this.around.context;
    if (this.#session) {
      monitor?.closed(this.#openedAt, reason, told?.code);
      this.around.closed(this, reason, told);
    } else if (told) monitor?.refused(told.code);
  }

  save(): ConnectionMemo {
    const { channel, flow } = this.outlet;
    return {
      channel,
      session: this.#session!.key,
      acknowledges: flow.acknowledges,
      splices: this.#splices,
      flow: flow.save(),
      stalled: this.stalled,
      challengedAt: this.lease.challengedAt,
      openedAt: this.#openedAt,
      presence: this.#presence && [...this.#presence],
    };
  }

  #posted(): void {
    this.around.due(this);
    const { limits } = this.around.context;
    // Room for the stored replies of a resume, and for each of them again as its action is repeated.
    if (this.outlet.mailSize <= 2 * maxReceiptsSize(limits)) return;
    this.close(retryable("too_slow", "The client asks for more than it reads"));
  }
}
