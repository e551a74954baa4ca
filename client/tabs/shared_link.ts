import { toWire, type UplinkError } from "../../protocol/errors.ts";
import { CHANNEL_FRAME, MOVE, PING, PONG } from "../../protocol/messages.ts";
import { SLOWEST_BYTES_PER_MS } from "../connection/monitored_link.ts";
import type { TransportName } from "../connection/settings.ts";
import type { Link, Transport } from "../connection/transport.ts";
import type { TabMessage } from "./messages.ts";

interface Channel {
  /** Whether it has been sent data since its last ping. */
  downloading: boolean;
  /** Whether it has sent a ping and heard nothing since. */
  awaitsPong: boolean;
  /** Until when a large frame of its own may still be going up. */
  uploadingUntil: number;
}

/** A link that has been asked for a pong and stayed silent this long takes no new channels. */
const SILENCE_MS = 4000;
/** A frame that takes less than this to go up delays no probe enough to matter. */
const BRIEF_UPLOAD_MS = 1000;
/** A link without channels stays a moment, so that the last channel's last frame is sent. */
export const LINGER_MS = 500;

/** A real link in the leading tab, with a channel on it for each tab. */
export class SharedLink {
  open = true;
  /** The server will end it soon, so it takes no new channels. */
  draining = false;
  readonly #channels = new Map<string, Channel>();
  readonly #link: Link;
  /** When it was sent a ping that nothing has followed yet. */
  #pingedAt: number | undefined;

  /** Throws if the runtime lacks the transport. */
  constructor(
    transport: Transport,
    name: TransportName,
    private readonly post: (message: TabMessage) => void,
  ) {
    this.#link = transport(name, {
      onFrame: (text) => this.#receive(text),
      onClose: (reason) => this.close(reason),
      onTooLarge: (text, error) => {
        const [id, frame] = splitChannel(text);
        if (!id) return;
        const channel = this.#channels.get(id);
        if (channel) channel.uploadingUntil = 0;
        post({ type: "too_large", channel: id, frame, error: toWire(error) });
      },
    });
  }

  get silent(): boolean {
    return this.#pingedAt !== undefined && performance.now() - this.#pingedAt > SILENCE_MS &&
      !this.#uploading;
  }

  add(id: string): void {
    this.#channels.set(id, { downloading: false, awaitsPong: false, uploadingUntil: 0 });
  }

  /** Like `remove`, it ignores a channel that is not on this link. */
  send(id: string, frame: string): void {
    const channel = this.#channels.get(id);
    if (!channel) return;
    if (frame === PING) return this.#ping(id, channel);
    const duration = frame.length / SLOWEST_BYTES_PER_MS;
    if (duration > BRIEF_UPLOAD_MS) {
      channel.uploadingUntil = Math.max(channel.uploadingUntil, performance.now()) + duration;
    }
    this.#link.send(`#${id} ${frame}`);
  }

  remove(id: string, lastFrame = ""): void {
    if (!this.#channels.delete(id)) return;
    this.#link.send(`#${id} ${lastFrame}`);
    setTimeout(() => this.#channels.size === 0 && this.close(), LINGER_MS);
  }

  close(reason?: UplinkError): void {
    if (!this.open) return;
    this.open = false;
    this.#link.close();
    const error = reason && toWire(reason);
    for (const channel of this.#channels.keys()) this.post({ type: "closed", channel, error });
    this.#channels.clear();
  }

  get #uploading(): boolean {
    return [...this.#channels.values()].some(({ uploadingUntil }) => uploadingUntil > performance.now());
  }

  #ping(id: string, channel: Channel): void {
    // A bare ping wakes no hub. Only a tab that may be stuck behind a download needs a ping of its own.
    this.#link.send(channel.downloading ? `#${id} ${PING}` : PING);
    channel.downloading = false;
    channel.awaitsPong = true;
    this.#pingedAt ??= performance.now();
    // The ping waits behind another tab's upload, which this tab's timeout does not allow for.
    if (this.#uploading && channel.uploadingUntil <= performance.now()) this.#deliver(id, channel, PONG);
  }

  #receive(text: string): void {
    this.#pingedAt = undefined;
    this.draining ||= text === MOVE;
    const [addressee, frame] = splitChannel(text);
    for (const [id, channel] of this.#channels) {
      if (addressee === undefined) this.#deliver(id, channel, frame);
      else if (addressee === id) this.#receiveOwn(id, channel, frame);
      // This channel's pong may be behind another tab's download, which shows just as well that the link works.
      else if (channel.awaitsPong) this.#deliver(id, channel, PONG);
    }
  }

  #receiveOwn(id: string, channel: Channel, frame: string): void {
    if (frame === "") {
      this.#channels.delete(id);
      return this.post({ type: "closed", channel: id });
    }
    channel.downloading ||= frame !== PONG;
    if (channel.uploadingUntil && frame.includes('"type":"reply"')) channel.uploadingUntil = 0;
    this.#deliver(id, channel, frame);
  }

  #deliver(id: string, channel: Channel, frame: string): void {
    channel.awaitsPong = false;
    this.post({ type: "down", channel: id, frame });
  }
}

function splitChannel(text: string): [channel: string | undefined, frame: string] {
  const [prefix = "", channel] = CHANNEL_FRAME.exec(text) ?? [];
  return [channel, text.slice(prefix.length)];
}
