import { CHANNEL_FRAME, PING, PONG } from "../../protocol/messages.ts";
import type { Link, Transport, TransportName } from "../transports/transport.ts";
import type { Note } from "./notes.ts";

interface Shared {
  link: Link;
  /** Each channel, with whether it has been sent data since its last ping. */
  channels: Map<string, boolean>;
  /** When it was sent a ping that nothing has followed yet. */
  askedAt?: number;
}

/** A link that has been asked for a pong and stayed silent this long takes no new channels. */
const SILENCE_MS = 4000;
/** A link without channels stays a moment, so that the last one's farewell gets out. */
export const LINGER_MS = 500;

/** The leading tab's work: it holds the real links, one for each transport in use, and relays frames. */
export class Leader {
  readonly #links = new Map<TransportName, Shared>();

  constructor(
    readonly id: string,
    private readonly transport: Transport,
    private readonly post: (note: Note) => void,
  ) {}

  receive(note: Note): void {
    if (note.type === "who") return this.post({ type: "leader", leader: this.id });
    if (note.type === "open") {
      return void (note.leader === this.id && this.#open(note.channel, note.transport));
    }
    if (note.type !== "up" && note.type !== "close") return;
    const { channel } = note;
    const [name, shared] = [...this.#links].find(([, { channels }]) => channels.has(channel)) ?? [];
    if (!name || !shared) return;
    if (note.type === "close") {
      shared.channels.delete(channel);
      shared.link.send(`#${channel} ${note.farewell ?? ""}`);
      setTimeout(() => shared.channels.size === 0 && this.#close(name, shared), LINGER_MS);
    } else if (note.frame === PING) {
      // A bare ping wakes no hub. Only a tab that may be stuck behind a download has to speak for itself.
      shared.link.send(shared.channels.get(channel) ? `#${channel} ${PING}` : PING);
      shared.channels.set(channel, false);
      shared.askedAt ??= Date.now();
    } else shared.link.send(`#${channel} ${note.frame}`);
  }

  resign(): void {
    for (const [name, shared] of this.#links) this.#close(name, shared);
  }

  #open(channel: string, name: TransportName): void {
    const known = this.#links.get(name);
    if (known?.askedAt && Date.now() - known.askedAt > SILENCE_MS) this.#close(name, known);
    try {
      if (!this.#links.has(name)) this.#connect(name);
      this.#links.get(name)!.channels.set(channel, false);
    } catch {
      this.post({ type: "closed", channel });
    }
  }

  #connect(name: TransportName): void {
    const channels = new Map<string, boolean>();
    const onFrame = (text: string): void => {
      shared.askedAt = undefined;
      const [prefix = "", only] = CHANNEL_FRAME.exec(text) ?? [];
      const frame = text.slice(prefix.length);
      for (const channel of only ? [only] : channels.keys()) {
        if (!channels.has(channel)) continue;
        if (frame === "") channels.delete(channel);
        else if (only && frame !== PONG) channels.set(channel, true);
        this.post(frame === "" ? { type: "closed", channel } : { type: "down", channel, frame });
      }
    };
    const link = this.transport(name, { onFrame, onClose: () => this.#close(name, shared) });
    const shared: Shared = { link, channels };
    this.#links.set(name, shared);
  }

  #close(name: TransportName, shared: Shared): void {
    if (this.#links.get(name) !== shared) return;
    this.#links.delete(name);
    shared.link.close();
    for (const channel of shared.channels.keys()) this.post({ type: "closed", channel });
    shared.channels.clear();
  }
}
