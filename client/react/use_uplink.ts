import { useEffect, useLayoutEffect, useMemo, useState } from "react";
import type { Shaped, Untyped } from "../../protocol/shape.ts";
import { checkOptions } from "../common/check_options.ts";
import { SETTING_KINDS } from "../core/options.ts";
import type { Plugin } from "../core/plugin.ts";
import { retired } from "./hooks.ts";
import { Uplink, type UplinkOptions } from "../core/uplink.ts";

/** How long a client that is no longer used may take to finish its pending actions. */
const FINISH_MS = 10_000;
const OPTION_KINDS = { ...SETTING_KINDS, plugins: "array, null" };
/** React 18 warns of a layout effect on the server. */
const useBeforePaint = "document" in globalThis ? useLayoutEffect : useEffect;

/**
 * A client that lives as long as the component, and is replaced when `url`, `hub` or `user` changes.
 * It connects once the component has mounted, so never on the server. `credentials` is always the latest;
 * the other options are read when a client is made.
 *
 * ```tsx
 * function Room({ room, user, token }: { room: string; user: string; token: string }) {
 *   const client = useUplink<typeof app>({ url: "/uplink", hub: room, user, credentials: token });
 *   return <button onClick={() => client.dispatch("/ping")}>Ping</button>;
 * }
 * ```
 */
export function useUplink<A extends Shaped = Untyped>(options: UplinkOptions): Uplink<A> {
  checkOptions(options, OPTION_KINDS);
  const [generation, setGeneration] = useState(0);
  const replace = (): void => setGeneration(generation + 1);
  const { url, hub, user } = options;
  const owner = useMemo(() => new ClientOwner<A>(options), [`${url}`, hub, user, generation]);
  // React hid the component for a while, and is showing it again. What the old client holds must not be painted.
  useBeforePaint(() => {
    if (retired.has(owner.client)) replace();
  }, [owner]);
  useEffect(() => {
    if (!owner.update(options.credentials)) return replace();
    for (const plugin of options.plugins ?? []) plugin["~rendered"]?.(owner.client["~session"]);
  });
  useEffect(() => {
    owner.mount();
    return () => owner.unmount();
  }, [owner]);
  return owner.client;
}

/** One client's life in React, which may throw a render away, and may unmount an effect to mount it again. */
class ClientOwner<A extends Shaped> {
  #state: "rendered" | "mounted" | "unmounting" | "retired" = "rendered";
  #client: Uplink<A> | undefined;
  #credentials: unknown;
  #pending = 0;
  #finishing: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly options: UplinkOptions) {
    this.#credentials = options.credentials;
  }

  /** Made on first use, as StrictMode makes a second owner that it never looks at. */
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

  /** Returns false if it takes a new client to go on. */
  update(credentials: unknown): boolean {
    if (this.#state === "retired") return false;
    const changed = JSON.stringify(credentials) !== JSON.stringify(this.#credentials);
    this.#credentials = credentials;
    if (!changed) return true;
    if (this.client.state === "closed") return false;
    // With no `user` to go by, they may be someone else's. A failure reaches the hooks and `error`.
    if (this.options.user === undefined) this.client.reauthenticate().catch(() => {});
    // It may be waiting for just these, or be about to be refused for the old ones.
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

  /** What was sent just before a change of room should still arrive, but never under another user's name. */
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
