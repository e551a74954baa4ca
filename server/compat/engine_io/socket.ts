import type { RequestHead } from "../../app/authenticate.ts";
import { asciiOnly } from "../common/jsonp.ts";
import type { Clock } from "../../common/clock.ts";
import { BridgedClient, closeSocket, type Data, onSocket, sendOn } from "../common/bridged_client.ts";
import {
  CLOSE,
  fromFrame,
  MESSAGE,
  NOOP,
  OPEN,
  type Packet,
  PING,
  PONG,
  type Revision,
  toFrame,
  UPGRADE,
} from "./packets.ts";

export interface EngineSettings {
  pingInterval: number;
  pingTimeout: number;
  maxPayload: number;
}

const UPGRADE_TIMEOUT_MS = 10_000;
const UPGRADE_WAIT_MS = 50;
/** Python's client refuses a body with more. */
const PACKETS_PER_POLL = 16;

/** One Engine.IO session: its heartbeat, and its move from polling to a WebSocket. */
export class EngineSocket extends BridgedClient<Packet> {
  onMessage?: (data: Data) => void;
  /** Whether its polling bodies have been seen to be encoded twice. */
  encodesTwice = false;
  /** Whether the handshake said `b64`, which later polls need not repeat. */
  pollsText = false;
  /** Whether a POST is being read. */
  posting = false;
  #base64 = false;
  #deadline = Infinity;
  #probe: { socket: WebSocket; answered: boolean } | undefined;

  constructor(
    head: RequestHead,
    clock: Clock,
    readonly revision: Revision,
    private readonly settings: EngineSettings,
  ) {
    super(head, clock);
    this.onClose(() => closeSocket(this.#probe?.socket));
  }

  get polling(): boolean {
    return this.socket === undefined;
  }

  /** Sends the open packet: on `socket`, or else as the answer to the first poll. */
  start(socket?: WebSocket, base64 = false): void {
    const { pingInterval, pingTimeout, maxPayload } = this.settings;
    if (socket) this.#use(socket, base64);
    const upgrades = socket ? [] : ["websocket"];
    this.#write(OPEN + JSON.stringify({ sid: this.id, upgrades, pingInterval, pingTimeout, maxPayload }));
    this.#resetHeartbeat();
  }

  send(data: Data): void {
    this.#write(typeof data === "string" ? MESSAGE + data : data);
  }

  /** Revision-3 clients disagree on how a polling body is encoded, but all read ASCII. */
  sendJson(text: string): void {
    this.send(this.revision === 3 ? asciiOnly(text) : text);
  }

  /** Takes an encoded packet. Throws if it is malformed. */
  receive(frame: Data): void {
    this.countPacket();
    const packet = fromFrame(frame, this.revision);
    if (!this.open) return;
    if (this.revision === 3) this.#resetHeartbeat();
    if (typeof packet !== "string") return this.onMessage?.(packet);
    const [type, data] = [packet[0], packet.slice(1)];
    if (type === MESSAGE) this.onMessage?.(data);
    else if (type === CLOSE) {
      if (this.queue.held) this.queue.push(NOOP);
      this.close();
    } else if (type === PING && this.revision === 3) this.#write(PONG + data);
    else if (type === PONG && this.revision === 4) this.#resetHeartbeat();
    else if (type !== NOOP) throw new SyntaxError("An unexpected packet");
  }

  /** Resolves to the packets for a poll, or to undefined if the poll is not allowed. */
  async poll(request: Request): Promise<Packet[] | undefined> {
    if (this.queue.held) return void this.close();
    if (this.clock.steady() >= this.#deadline) this.#timeOut();
    if (!this.open && this.queue.size === 0) return;
    if (this.#probe) {
      // The poll may have overtaken the end of the upgrade. If not, the upgrade waits for its answer.
      await new Promise<void>((resolve) => this.clock.after(UPGRADE_WAIT_MS, resolve));
      return this.polling ? [NOOP] : undefined;
    }
    await this.queue.hold(request);
    // Once the session is closed, leave room for the close packet.
    const packets = this.queue.takeFirst(this.open ? PACKETS_PER_POLL : PACKETS_PER_POLL - 1);
    if (!this.open && this.queue.size === 0 && packets.at(-1) !== NOOP) packets.push(CLOSE);
    return packets.length > 0 ? packets : [NOOP];
  }

  upgrade(socket: WebSocket, base64: boolean): void {
    if (!this.open || !this.polling || this.#probe) return closeSocket(socket);
    const probe = { socket, answered: false };
    this.#probe = probe;
    const giveUp = (): void => {
      timer.cancel();
      if (this.#probe === probe) this.#probe = undefined;
      closeSocket(socket);
    };
    const timer = this.clock.after(UPGRADE_TIMEOUT_MS, giveUp);
    onSocket(socket, giveUp, (data) => {
      if (data === `${PING}probe` && !probe.answered) {
        probe.answered = true;
        sendOn(socket, `${PONG}probe`);
        this.queue.release();
      } else if (data === UPGRADE && this.open) {
        timer.cancel();
        this.#probe = undefined;
        this.#use(socket, base64);
        for (const packet of this.queue.take()) this.#write(packet);
        this.queue.release();
      } else giveUp();
    });
  }

  #use(socket: WebSocket, base64: boolean): void {
    this.#base64 = base64;
    this.useSocket(socket, this.settings.maxPayload, (frame) => this.receive(frame));
  }

  #write(packet: Packet): void {
    if (!this.hasRoom()) return;
    if (this.socket) return sendOn(this.socket, toFrame(packet, this.revision, this.#base64));
    // A heartbeat goes in the next poll, or it could time out behind a backlog.
    const heartbeat = packet === PING || packet === PONG;
    this.queue.push(packet, heartbeat ? PACKETS_PER_POLL - 1 : undefined);
  }

  /** In revision 3 the client pings; in 4 the server does. */
  #resetHeartbeat(): void {
    const { pingInterval, pingTimeout } = this.settings;
    this.#deadline = this.clock.steady() + pingInterval + pingTimeout;
    this.after(pingInterval, () => {
      if (this.revision === 4) this.#write(PING);
      this.after(this.#deadline - this.clock.steady(), () => this.#timeOut());
    });
  }

  /** Drops the queue, so that a client that has timed out is refused instead of getting an old ping. */
  #timeOut(): void {
    this.queue.take();
    this.close();
  }
}
