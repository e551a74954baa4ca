import { UplinkError } from "../../protocol/errors.ts";
import type { Transport, TransportName } from "../connection/transport.ts";
import type { TabMessage } from "./messages.ts";
import { SharedLink } from "./shared_link.ts";

/** The leading tab's work: it holds the real links, one for each transport in use, and relays frames. */
export class Leader {
  /** Those that take new channels. */
  readonly #newest = new Map<TransportName, SharedLink>();
  /** An older one goes on for the channels that it has. */
  #links: SharedLink[] = [];

  constructor(
    readonly id: string,
    private readonly transport: Transport,
    private readonly post: (note: TabMessage) => void,
  ) {}

  receive(note: TabMessage): void {
    switch (note.type) {
      case "who":
        return this.post({ type: "leader", leader: this.id });
      case "open":
        if (note.leader === this.id) this.#open(note.channel, note.transport, note.fresh);
        return;
      case "up":
        return this.#links.forEach((link) => link.send(note.channel, note.frame));
      case "close":
        return this.#links.forEach((link) => link.remove(note.channel, note.farewell));
    }
  }

  resign(): void {
    this.#links.forEach((link) => link.close());
  }

  #open(channel: string, name: TransportName, fresh?: boolean): void {
    let link = this.#newest.get(name);
    if (link?.silent) link.close();
    try {
      if (fresh || !link?.open || link.draining) {
        link = new SharedLink(this.transport, name, this.post);
        this.#links = [...this.#links.filter(({ open }) => open), link];
      }
    } catch (error) {
      // Any other throw is a lost link, and the next attempt may do better.
      if (error instanceof UplinkError && error.code === "no_transport") {
        this.post({ type: "unusable", transport: name, cause: error.message });
      }
      return this.post({ type: "closed", channel });
    }
    this.#newest.set(name, link);
    link.add(channel);
  }
}
