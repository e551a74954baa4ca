import type { UplinkError, WireError } from "../../../protocol/errors.ts";
import type { ClientMessage, Handshake } from "../../../protocol/messages.ts";
import type { DisconnectReason, User } from "../../app/types.ts";
import { connectAgain, shuttingDown } from "../../common/errors.ts";
import type { Context } from "../engine/context.ts";
import type { Engine } from "../engine/engine.ts";
import type { EngineListener, FlushScheduler } from "../engine/group_commit.ts";
import type { Written } from "../engine/state.ts";
import type { MemoryBudget } from "../storage/memory.ts";
import type { ChangeSet } from "../storage/stored_kind.ts";
import { Admission } from "./admission.ts";
import { Feeds } from "./feeds/feeds.ts";
import type { Link, LinkMemo } from "./links/link.ts";
import { Links } from "./links/links.ts";
import type { Socket } from "./links/socket.ts";
import { Presence } from "./send/presence.ts";
import { TurnSender } from "./send/turn_sender.ts";
import {
  type AdmittedConnection,
  Connection,
  type ConnectionMemo,
  type ConnectionOwner,
  type Subscription,
} from "./sessions/connection.ts";
import { Disconnects } from "./sessions/disconnects.ts";
import { LiveSessions } from "./sessions/live_session.ts";
import { LivenessCheck } from "./sessions/liveness_check.ts";
import { MessageReader, type Requests } from "./sessions/message_reader.ts";
import { Questions } from "./sessions/questions.ts";
import { Sources } from "./sources/sources.ts";
import { Subscriptions } from "./sources/subscriptions.ts";

const KIND_ENDED_BY = { unsubscribeFrom: "store", unlistenFrom: "event", leave: "presence" } as const;

/** The half of a hub that faces clients. This class routes what happens to the part that it concerns. */
export class Delivery implements EngineListener, ConnectionOwner, Requests {
  readonly batches: FlushScheduler;
  readonly links: Links;
  readonly liveSessions: LiveSessions;
  readonly subscriptions: Subscriptions;
  readonly sources: Sources;
  readonly questions: Questions;
  readonly disconnects: Disconnects;
  readonly #presence: Presence;
  readonly #admission: Admission;
  readonly #sender: TurnSender;
  readonly #liveness: LivenessCheck;
  /** Made for the first follower. */
  #feeds: Feeds | undefined;

  constructor(readonly context: Context, private readonly engine: Engine, memory: MemoryBudget) {
    const batches = this.batches = engine.batches;
    const liveSessions = this.liveSessions = new LiveSessions((session) => engine.queueFor(session));
    const disconnects = this.disconnects = new Disconnects(context, engine.sessions, liveSessions);
    this.links = new Links(context, batches, (link, channel) => this.#createPeer(link, channel));
    this.questions = new Questions(context, liveSessions);
    const sources = this.sources = new Sources(context, engine.reader, memory);
    const onEnd = ({ kind, connection, target }: Subscription): void => {
      if (kind === "presence") this.#presence.leave(connection, target.key);
    };
    const subscriptions = this.subscriptions = new Subscriptions(context, engine, sources, onEnd);
    const presence = this.#presence = new Presence(context, batches, subscriptions);
    this.#admission = new Admission(context, engine, liveSessions, subscriptions, disconnects);
    this.#sender = new TurnSender(context, engine, { liveSessions, subscriptions }, sources, presence);
    engine.batches.addJob(this.#liveness = new LivenessCheck(context, batches, liveSessions, disconnects));
  }

  get idle(): boolean {
    return this.links.idle && this.liveSessions.size === 0 && this.disconnects.idle;
  }

  /** Rebuilds the links of sockets that outlived the hub's memory. */
  wake(sockets: [socket: Socket, memo: LinkMemo<ConnectionMemo>][]): Link[] {
    const links = sockets.map(([socket, memo]) => this.links.adopt(socket, memo));
    let lost = false;
    // The disconnect hooks of connections that cannot be restored run only once the others are back.
    this.engine.batches.restore(() => {
      sockets.forEach(([, memo], i) => lost = !this.#restore(links[i], memo) || lost);
      // A link that was closed whole has not told its sessions, and its client may never come back.
      if (lost) this.batches.whenWritable(() => this.disconnects.disconnectOrphans());
    });
    if (lost) this.#presence.resend();
    return links;
  }

  /** Closes every link and forgets the waiting actions. The hooks get `reason`, or else the error's code. */
  abort(error: UplinkError, reason?: DisconnectReason): void {
    for (const queue of this.liveSessions.busyQueues()) queue.clear();
    if (reason) [...this.liveSessions.connections()].forEach((connection) => connection.close(error, reason));
    this.links.closeAll(error);
    this.disconnects.stopWaitingForAll();
    this.questions.close(error);
  }

  /** Ends every connection, and refuses all that follow. */
  close(): void {
    this.abort(shuttingDown(), "restart");
    this.links.close();
  }

  follow(key: string, after: string): Promise<string> {
    return (this.#feeds ??= new Feeds(this.context, this.engine, this.sources)).follow(key, after);
  }

  /** Fails the followers' waiting requests, so that they ask again. */
  dropFollowers(): void {
    this.#feeds?.close();
  }

  // From the engine.

  committed(changes: ChangeSet): void {
    this.#feeds?.committed(changes);
    this.subscriptions.recheck(changes);
  }

  durable(written: Written | undefined, newTrimPoint: boolean): void {
    try {
      this.#sender.deliver(written, newTrimPoint);
    } catch (error) {
      // Some clients may have missed this batch. They find it in the log when they come back.
      this.links.closeAll(this.context.unavailable(error));
    } finally {
      this.sources.endTurn();
    }
  }

  undone(): void {
    this.#feeds?.invalidate();
    this.subscriptions.recheck();
    this.#liveness.retry();
  }

  uses(session: string): boolean {
    return this.liveSessions.byKey(session) !== undefined;
  }

  // From connections.

  requestSend(connection: Connection): void {
    this.#sender.requestSend(connection);
  }

  closed(connection: AdmittedConnection, reason: DisconnectReason, error: WireError | undefined): void {
    const mayReturn = reason === "network" || !!error?.retry && reason !== "timeout" && reason !== "closed";
    this.subscriptions.detach(connection);
    this.#presence.detach(connection, mayReturn);
    this.batches.whenWritable(() =>
      this.disconnects.add(connection.session, reason, connection.writer.flow.acknowledges)
    );
  }

  // From clients.

  admit(pending: Connection, handshake: Handshake, user: User | undefined): void {
    const connection = this.#admission.admit(pending, handshake, user);
    this.questions.repeatFor(connection);
    this.#liveness.add(connection);
    connection.link.cancelHandshakeTimer();
    connection.link.remember();
  }

  renew(connection: AdmittedConnection, user: User | undefined): void {
    const { session } = connection;
    connection.lease.renewed();
    connection.identify(session, user);
    this.engine.sessions.identify(session.key, user);
    connection.dependOnBatch();
    this.subscriptions.renew(connection);
    this.#liveness.add(connection);
  }

  goodbye(session: string, guid: string): void {
    if (this.disconnects.goodbye(session, guid)) this.#presence.endLingering(session);
  }

  handle(connection: AdmittedConnection, message: ClientMessage): boolean {
    const given = "key" in message ? message.key : "eventName" in message ? message.eventName : undefined;
    const name = typeof given === "string" ? given : "";
    const sub = "sub" in message && typeof message.sub === "number" ? message.sub : undefined;
    const { subscriptions } = this;
    switch (message.type) {
      case "subscribeTo":
        if (subscriptions.add(connection, { kind: "store", name, sub, held: message.version })) {
          connection.awaitSnapshot();
        }
        break;
      case "listenTo":
        // Catch-up, unlike fan-out, leaves out the events of this batch that came before the subscription.
        if (subscriptions.add(connection, { kind: "event", name, sub })) {
          connection.startCatchUp(this.engine.reader.head);
        }
        break;
      case "join":
        this.#presence.join(connection, name, message.value, sub);
        this.#liveness.add(connection);
        break;
      case "unsubscribeFrom":
      case "unlistenFrom":
      case "leave":
        subscriptions.remove(connection, { kind: KIND_ENDED_BY[message.type], name });
        break;
      case "answer":
        this.questions.answer(connection, message.id, message);
        break;
      case "unhandshake":
        connection.sayGoodbye();
        break;
      default:
        return false;
    }
    return true;
  }

  #createPeer(link: Link, channel: string): MessageReader {
    return new MessageReader(this.context, this, new Connection(this, link, channel));
  }

  /** Returns whether all of the link's connections are back. */
  #restore(link: Link, { build, connections = [] }: LinkMemo<ConnectionMemo>): boolean {
    // A socket outlives a deploy, and the new build may refuse its user, or have other values for its stores.
    const memos = build === this.context.build ? connections : [];
    if (memos.length === 0) link.close(connectAgain());
    const peers = memos.map(({ channel }) => this.#createPeer(link, channel));
    link.resume(peers);
    peers.forEach(({ connection }, i) =>
      connection.isolate(() => {
        if (!connection.open) return;
        const restored = this.#admission.restore(connection, memos[i]);
        for (const [key, value] of memos[i].presence ?? []) this.#presence.restore(restored, key, value);
      })
    );
    return link.open && peers.every(({ connection }) => connection.open);
  }
}
