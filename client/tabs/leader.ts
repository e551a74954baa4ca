import { UplinkError } from "../../protocol/errors.ts";
import type { TransportName } from "../connection/settings.ts";
import type { Transport } from "../connection/transport.ts";
import type { TabMessage } from "./messages.ts";
import { SharedLink } from "./shared_link.ts";

/** The leading tab's work: it holds the real links, one for each transport in use, and relays frames. */
export class Leader {
  /** The links that take new channels. */
  readonly #newest = new Map<TransportName, SharedLink>();
  /** All links. An older link stays open for the channels that it has. */
  #links: SharedLink[] = [];

  constructor(
    readonly id: string,
    private readonly transport: Transport,
    private readonly post: (message: TabMessage) => void,
  ) {}

  receive(message: TabMessage): void {
    switch (message.type) {
      case "who":
        return this.post({ type: "leader", leader: this.id });
      case "open":
        if (message.leader === this.id) this.#open(message.channel, message.transport, message.fresh);
        return;
      case "up":
        return this.#links.forEach((link) => link.send(message.channel, message.frame));
      case "close":
        return this.#links.forEach((link) => link.remove(message.channel, message.farewell));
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
