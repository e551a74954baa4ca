import { fromWire, UplinkError } from "../../protocol/errors.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import type { Hooks } from "../common/hooks.ts";
import type { Settings } from "./settings.ts";

type Answer<Body> = [body: Body, headers: Headers];

const READ_TIMEOUT_MS = 60_000;
const KEEPALIVE_TIMEOUT_MS = 3000;

/** The server as one client addresses it. */
export class Endpoint {
  /** The server's limit on a frame or a body. This is the default, until its ack gives the limit. */
  messageBytes: number = 1 << 20;
  readonly options: Settings;
  readonly #hooks: Hooks;

  constructor(options: Settings, hooks: Hooks) {
    this.options = options;
    this.#hooks = hooks;
  }

  /** Resolves once a handshake may be sent. */
  get ready(): Promise<unknown> {
    return Promise.all(this.#hooks.beforeHandshake);
  }

  url(path: string): string {
    const { url: base, hub } = this.options;
    const url = new URL(`${base}`, globalThis.location?.href);
    if (hub !== undefined) url.searchParams.set("hub", hub);
    // On the text, as React Native's URL can set neither its path nor its hash.
    return url.href.replace(/\/?(\?[^#]*)?(#.*)?$/, path + "$1");
  }

  async credentials(): Promise<unknown> {
    const { credentials } = this.options;
    return typeof credentials === "function" ? await credentials() : credentials;
  }

  /** Without a `signal` the request outlives the page, and times out after a few seconds. */
  async post(path: string, body: string, signal?: AbortSignal): Promise<string> {
    const init = { method: "POST", body, signal, keepalive: !signal };
    return (await this.#fetch(path, init, KEEPALIVE_TIMEOUT_MS))[0];
  }

  read(key: string): Promise<Answer<unknown>> {
    return this.json(canonicalKey(key).replace(/[^/%]+/g, encodeURIComponent));
  }

  /** A request with the client's credentials: a GET, unless `init` says otherwise. */
  async json(path: string, init?: { method: string; body: string }): Promise<Answer<unknown>> {
    const credentials = await this.credentials();
    const headers: Record<string, string> = {};
    if (typeof credentials === "string" && /^[!-~]+$/.test(credentials)) {
      headers.Authorization = "Bearer " + credentials;
    } else if (credentials !== undefined) {
      headers["Uplink-Credentials"] = encodeURIComponent(JSON.stringify(credentials));
    }
    const [text, received] = await this.#fetch(path, { ...init, headers }, READ_TIMEOUT_MS);
    try {
      return [JSON.parse(text), received];
    } catch {
      throw networkError();
    }
  }

  /**
   * Resolves only to a success. Anything else is the server's error, a proxy's 413 or 503, or `network`.
   * `timeout` is for a request that has no signal of its own.
   */
  async #fetch(
    path: string,
    init: RequestInit & { headers?: Record<string, string> },
    timeout: number,
  ): Promise<Answer<string>> {
    const { request } = this.options;
    // Safari 15 and React Native have no `AbortSignal.timeout`.
    const stop = new AbortController();
    const timer = setTimeout(() => stop.abort(), timeout);
    let status, error;
    try {
      const response = await (this.#hooks.fetch ?? fetch)(this.url(path), {
        ...request,
        ...init,
        headers: { ...request?.headers, ...init.headers },
        signal: init.signal ?? stop.signal,
      });
      if (response.ok) return [await response.text(), response.headers];
      status = response.status;
      error = (await response.json()).error;
    } catch {
      // Not Uplink's answer: the network's, or a proxy's.
    } finally {
      clearTimeout(timer);
    }
    // A proxy's JSON may have a code too, but not one of Uplink's.
    if (status === 413 && !`${error?.code}`.endsWith("too_large")) {
      throw new UplinkError("too_large", "HTTP 413");
    }
    if (error?.code) throw fromWire(error);
    throw status === 503 ? new UplinkError("unavailable", "HTTP 503", { retry: true }) : networkError();
  }
}

export function networkError(): UplinkError {
  return new UplinkError("network", "The server cannot be reached", { retry: true });
}
