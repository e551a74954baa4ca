import { randomId } from "../../protocol/ids.ts";
import type { Link, LinkEvents, Transport, TransportName } from "../transports/transport.ts";
import { Leader, LINGER_MS } from "./leader.ts";
import type { Note } from "./notes.ts";

interface Channel {
  events: LinkEvents;
  transport: TransportName;
  /** Frames that wait for a leader. Undefined once there is one. */
  early?: string[];
}

/** A leader that leaves a tab unanswered for this long is taken to be frozen, and loses its lock. */
const PATIENCE_MS = 2000;

/**
 * One client among its browser's tabs. It takes part while it has a channel. When the leader changes its
 * channels close, and the client resumes its session as after any other drop.
 */
export class Tab {
  readonly #channels = new Map<string, Channel>();
  #bus: BroadcastChannel | undefined;
  /** Gives up the lock, or the place in the queue for it. */
  #withdraw: (() => void) | undefined;
  #leading: Leader | undefined;
  #leaderId: string | undefined;
  #patience: ReturnType<typeof setTimeout> | undefined;
  #leaving: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly name: string, private readonly transport: Transport) {}

  open(transport: TransportName, events: LinkEvents): Link {
    const id = randomId(6);
    const channel: Channel = { events, transport, early: [] };
    this.#channels.set(id, channel);
    this.#join();
    this.#callLeader();
    return {
      send: (frame) => {
        if (channel.early) return void channel.early.push(frame);
        this.#post({ type: "up", channel: id, frame });
        this.#callLeader();
      },
      close: (farewell) => {
        this.#channels.delete(id);
        this.#post({ type: "close", channel: id, farewell });
        clearTimeout(this.#leaving);
        this.#leaving = setTimeout(() => this.#channels.size === 0 && this.#leave(), 2 * LINGER_MS);
      },
    };
  }

  #join(): void {
    if (this.#bus) return;
    this.#bus = new BroadcastChannel(this.name);
    this.#bus.onmessage = (event) => this.#receive(event.data);
    addEventListener("pagehide", this.#leave);
    this.#stand(false);
  }

  readonly #leave = (): void => {
    this.#withdraw?.();
    this.#bus?.close();
    removeEventListener("pagehide", this.#leave);
    clearTimeout(this.#patience);
    this.#bus = this.#leaderId = this.#patience = undefined;
  };

  #stand(steal: boolean): void {
    this.#withdraw?.();
    const queued = new AbortController();
    let release = (): void => {};
    const withdraw = this.#withdraw = (): void => {
      this.#leading?.resign();
      this.#withdraw = this.#leading = undefined;
      queued.abort();
      release();
    };
    navigator.locks.request(this.name, steal ? { steal } : { signal: queued.signal }, () => {
      if (this.#withdraw !== withdraw) return;
      this.#leading = new Leader(randomId(6), this.transport, (note) => this.#post(note));
      this.#post({ type: "leader", leader: this.#leading.id });
      return new Promise<void>((resolve) => release = resolve);
    }).catch((error) => {
      // The lock was stolen while this tab was frozen.
      if (this.#withdraw === withdraw && error.name === "AbortError") this.#stand(false);
    });
  }

  #callLeader(): void {
    if (this.#patience !== undefined || !this.#bus) return;
    this.#patience = setTimeout(() => {
      this.#patience = undefined;
      if (!this.#leading) this.#stand(true);
    }, PATIENCE_MS);
    this.#post({ type: "who" });
  }

  /** A BroadcastChannel does not deliver to its own sender. */
  #post(note: Note): void {
    const own = (note.type === "down" && this.#channels.has(note.channel)) ||
      (note.type === "up" && this.#leading);
    if (!own) this.#bus?.postMessage(note);
    queueMicrotask(() => this.#receive(note));
  }

  #receive(note: Note): void {
    this.#leading?.receive(note);
    if (note.type === "down") this.#channels.get(note.channel)?.events.onFrame(note.frame);
    if (note.type === "closed") this.#channels.get(note.channel)?.events.onClose();
    if (note.type === "leader") this.#follow(note.leader);
  }

  #follow(leader: string): void {
    clearTimeout(this.#patience);
    this.#patience = undefined;
    const changed = leader !== this.#leaderId;
    this.#leaderId = leader;
    for (const [id, channel] of [...this.#channels]) {
      const { early, transport, events } = channel;
      if (early) {
        channel.early = undefined;
        this.#post({ type: "open", channel: id, transport, leader });
        for (const frame of early) this.#post({ type: "up", channel: id, frame });
      } else if (changed) events.onClose();
    }
  }
}
