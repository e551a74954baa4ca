import type { FollowSource } from "../../client/follow.ts";
import { randomId } from "../../protocol/ids.ts";
import type { Network } from "./network.ts";
import type { TestServer } from "./server.ts";

/** The way to the server for `follow`, which has no client whose network could be replaced. */
export class Followers {
  /** Its own for each test, since `useFollow` shares a request among all who name one address. */
  readonly #url = `http://${randomId(8)}.localhost`;
  readonly #closed = new AbortController();

  constructor(private readonly network: Network, private readonly server: () => TestServer) {}

  source(hub: string): Pick<FollowSource, "url" | "hub" | "~test"> {
    return {
      url: this.#url,
      hub,
      "~test": { fetch: (url) => this.#fetch(url), signal: this.#closed.signal },
    };
  }

  close(): void {
    this.#closed.abort();
  }

  async #fetch(url: string, isRetry = false): Promise<Response> {
    await this.#travel();
    if (this.#closed.signal.aborted) throw new TypeError("The test was closed");
    const server = this.server();
    const response = await server.fetch(new Request(url));
    await this.#travel();
    // After a restart or a destroy a follower would wait in real time, where the kit's clients are back at once.
    const wasCutOff = server !== this.server() || response.status === 503 && !isRetry;
    return wasCutOff ? this.#fetch(url, true) : response;
  }

  #travel(): Promise<void> {
    return new Promise((resolve) => this.network.carry(resolve));
  }
}
