import { setImmediate } from "node:timers";
import type { Link, LinkEvents } from "../../client/connection/transport.ts";
import type { Socket } from "../hub/delivery/links/socket.ts";

/** The hub's end of a link. */
interface HubEnd {
  receive(frame: string): void;
  close(): void;
}

/** The network is idle after this many turns of the event loop with no frame. A commit takes one turn. */
const IDLE_TURNS = 4;

/** Carries frames between clients and hubs, in order, and never within the sender's own turn. */
export class Network {
  #steps = 0;

  carry(delivery: () => void): void {
    this.#steps++;
    setImmediate(() => {
      this.#steps++;
      delivery();
    });
  }

  /** Resolves once no frame is on its way. It does not wait for an app's own I/O. */
  async idle(): Promise<void> {
    for (let idleTurns = 0; idleTurns < IDLE_TURNS;) {
      const before = this.#steps;
      await new Promise((resolve) => setImmediate(resolve));
      idleTurns = this.#steps === before ? idleTurns + 1 : 0;
    }
  }
}

/** One link, in memory. The client uses it as its `Link`, and the hub gets a `Socket` for it. */
export class TestLink implements Link {
  #hubEnd: HubEnd | undefined;
  #cut = false;

  constructor(private readonly network: Network, private readonly client: LinkEvents) {}

  /** `now` is the hubs' time. */
  attach(connect: (socket: Socket) => HubEnd, now: () => number): void {
    this.#hubEnd = connect({
      send: (frame) => this.#carry(() => this.client.onFrame(frame)),
      close: () => this.#carry(() => this.cut()),
      // Clients ping in real time, and must not seem dead when the hubs' clock jumps.
      lastPing: now,
    });
  }

  send(frame: string): void {
    this.#carry(() => this.#hubEnd?.receive(frame));
  }

  close(lastFrame?: string): void {
    if (lastFrame) this.send(lastFrame);
    this.#carry(() => this.cut());
  }

  /** Drops the frames on their way, and closes both ends, or only the client's if the hub is `"gone"`. */
  cut(hub: "told" | "gone" = "told"): void {
    if (this.#cut) return;
    this.#cut = true;
    if (hub === "told") this.#hubEnd?.close();
    this.network.carry(() => this.client.onClose());
  }

  get open(): boolean {
    return !this.#cut;
  }

  #carry(delivery: () => void): void {
    this.network.carry(() => this.#cut || delivery());
  }
}
