import type { Plugin } from "../../client/core/plugin.ts";
import type { Link, LinkEvents } from "../../client/connection/transport.ts";
import { type Network, TestLink } from "./network.ts";
import type { TestEnvironment, TestServer } from "./server.ts";

/** One client's way to the server, which a test can take away. */
export class Device {
  online = true;
  #wires: TestLink[] = [];

  constructor(
    private readonly hub: string,
    private readonly network: Network,
    private readonly environment: TestEnvironment,
    private readonly server: () => TestServer,
  ) {}

  /** Takes the place of a client's sockets and of its `fetch`. */
  readonly plugin: Plugin = {
    transport: (_, { endpoint, hooks }) => {
      hooks.fetch = (url, init) => this.#fetch(new Request(url, init));
      return (_, events) => {
        const headers = [...new Headers(endpoint.options.request?.headers)];
        return this.#dial(endpoint.url("/_socket"), headers, events);
      };
    },
    dispatch: (next) => (...call) => this.environment.faults.reveal(next(...call)),
  };

  cut(hub?: "told" | "gone"): void {
    for (const wire of this.#wires.splice(0)) wire.cut(hub);
  }

  async #fetch(request: Request): Promise<Response> {
    if (!this.online) throw new TypeError("The client is offline");
    return await this.server().fetch(request);
  }

  #dial(url: string, headers: [string, string][], events: LinkEvents): Link {
    const wire = new TestLink(this.network, events);
    this.#wires = [...this.#wires.filter(({ open }) => open), wire];
    if (!this.online) wire.cut();
    else {
      const hub = this.server().hubs.get(this.hub);
      wire.attach(
        (socket) => hub.connect(socket, { request: { url, headers } }),
        () => this.environment.clock.now,
      );
    }
    return wire;
  }
}
