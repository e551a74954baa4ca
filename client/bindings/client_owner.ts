import type { Shaped } from "../../protocol/shape.ts";
import type { Plugin } from "../core/plugin.ts";
import { Uplink, type UplinkOptions } from "../core/uplink.ts";

/** How long a client that is no longer used may take to finish its pending actions. */
const FINISH_MS = 10_000;

/** Clients that their owner has closed or is closing. Their errors are not shown. */
export const retired: WeakSet<object> = new WeakSet();

/** Owns a component's client. A framework may throw a render away, or unmount a component to mount it again. */
export class ClientOwner<A extends Shaped> {
  #state: "rendered" | "mounted" | "unmounting" | "retired" = "rendered";
  #client: Uplink<A> | undefined;
  #credentials: unknown;
  #pending = 0;
  #finishing: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly options: UplinkOptions) {
    this.#credentials = options.credentials;
  }

  /** Made on first use, as React's StrictMode makes a second owner that it never uses. */
  get client(): Uplink<A> {
    if (this.#client) return this.#client;
    const options: UplinkOptions & { "~lazy": boolean } = {
      ...this.options,
      credentials: () => typeof this.#credentials === "function" ? this.#credentials() : this.#credentials,
      plugins: [...this.options.plugins ?? [], this.#countPending()],
      "~lazy": true,
    };
    this.#client = new Uplink<A>(options);
    // Even a render that reads `client.state` must open nothing: nobody would close it.
    this.#client["~session"].connection.startable = false;
    return this.#client;
  }

  /** Takes the latest credentials. Returns false if a new client is needed. */
  update(credentials: unknown): boolean {
    if (this.#state === "retired") return false;
    const changed = JSON.stringify(credentials) !== JSON.stringify(this.#credentials);
    this.#credentials = credentials;
    if (!changed) return true;
    if (this.client.state === "closed") return false;
    // With no `user` option, the credentials may be someone else's. A failure reaches the hooks and `error`.
    if (this.options.user === undefined) this.client.reauthenticate().catch(() => {});
    // The client may be waiting for these credentials, or be about to be refused for the old ones.
    else if (this.client.state !== "open") this.client["~session"].redial();
    return true;
  }

  mount(): void {
    if (this.#state === "retired") return;
    if (this.#state === "rendered") {
      const { connection } = this.client["~session"];
      connection.startable = true;
      connection.start();
    }
    this.#state = "mounted";
  }

  /** StrictMode and hot reloading mount again in the same turn. */
  unmount(): void {
    if (this.#state === "retired") return;
    this.#state = "unmounting";
    queueMicrotask(() => this.#state === "unmounting" && this.#retire());
  }

  /** An action dispatched just before a change of hub should still arrive, but never as another user. */
  #retire(): void {
    this.#state = "retired";
    retired.add(this.client);
    const knowsItsUser = this.options.user !== undefined || this.client.sessionId !== undefined;
    if (this.#pending && knowsItsUser) this.#finishing = setTimeout(() => this.#close(), FINISH_MS);
    else this.#close();
  }

  #close(): void {
    clearTimeout(this.#finishing);
    this.client.close();
  }

  #countPending(): Plugin {
    return {
      dispatch: (next) => async (...call) => {
        this.#pending++;
        try {
          return await next(...call);
        } finally {
          if (--this.#pending === 0 && this.#state === "retired") this.#close();
        }
      },
    };
  }
}
