import { setImmediate } from "node:timers";
import type { Link, LinkEvents } from "../../client/connection/transport.ts";
import type { Socket } from "../hub/delivery/links/socket.ts";

/** A hub's end of a wire. */
export interface Listener {
  receive(frame: string): void;
  close(): void;
}

/** Turns of the event loop in which nothing may move before all counts as settled. A commit takes one. */
const QUIET_TURNS = 4;

/** Carries frames between clients and hubs, in order, and never within the sender's own turn. */
export class Network {
  #moves = 0;

  carry(delivery: () => void): void {
    this.#moves++;
    setImmediate(() => {
      this.#moves++;
      delivery();
    });
  }

  /** Resolves once no frame is on its way. It does not wait for an app's own I/O. */
  async settle(): Promise<void> {
    for (let quiet = 0; quiet < QUIET_TURNS;) {
      const before = this.#moves;
      await new Promise((resolve) => setImmediate(resolve));
      quiet = this.#moves === before ? quiet + 1 : 0;
    }
  }
}

/** One connection: the client has it as its link, and the hub has a socket of it. */
export class Wire implements Link {
  #listener: Listener | undefined;
  #cut = false;

  constructor(private readonly network: Network, private readonly client: LinkEvents) {}

  /** `now` is the hubs' time. */
  plugInto(connect: (socket: Socket) => Listener, now: () => number): void {
    this.#listener = connect({
      send: (frame) => this.#carry(() => this.client.onFrame(frame)),
      close: () => this.#carry(() => this.cut()),
      // Clients ping in real time, and must not seem dead when the hubs' clock jumps.
      lastPing: now,
    });
  }

  send(frame: string): void {
    this.#carry(() => this.#listener?.receive(frame));
  }

  close(farewell?: string): void {
    if (farewell) this.send(farewell);
    this.#carry(() => this.cut());
  }

  /** Loses what is on its way, and tells both ends, or only the client if the hub is no more. */
  cut(hub: "told" | "gone" = "told"): void {
    if (this.#cut) return;
    this.#cut = true;
    if (hub === "told") this.#listener?.close();
    this.network.carry(() => this.client.onClose());
  }

  get open(): boolean {
    return !this.#cut;
  }

  #carry(delivery: () => void): void {
    this.network.carry(() => this.#cut || delivery());
  }
}
