import type { FollowSource } from "../../client/follow.ts";
import { randomId } from "../../protocol/ids.ts";
import type { Network } from "./network.ts";
import type { TestServer } from "./server.ts";

/** The `fetch` for `follow`, which has no client whose transport could be replaced. */
export class Followers {
  /** Unique to each test, since `useFollow` shares one request among all followers of an address. */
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
    await this.#networkDelay();
    if (this.#closed.signal.aborted) throw new TypeError("The test was closed");
    const server = this.server();
    const response = await server.fetch(new Request(url));
    await this.#networkDelay();
    // A follower would back off in real time after a restart or a destroy, so retry at once.
    const wasCutOff = server !== this.server() || response.status === 503 && !isRetry;
    return wasCutOff ? this.#fetch(url, true) : response;
  }

  #networkDelay(): Promise<void> {
    return new Promise((resolve) => this.network.carry(resolve));
  }
}
