import type { OptionKinds } from "../common/check_options.ts";

/** WebSocket, EventSource with POSTs, or long polling. */
export type TransportName = "ws" | "sse" | "poll";

/** The options of the client's constructor, without its plugins. */
export interface Settings {
  /** Where the server's routes are mounted. In a browser it may be relative. */
  url: string | URL;
  /** Default `"default"`. */
  hub?: string;
  /** JSON for the server's `authenticate`, or a function that is asked for it on each attempt and renewal. */
  credentials?: unknown;
  /** The id of the user that this client is meant to be, or null for a guest. As anyone else, it stops. */
  user?: string | null;
  /** Tried in this order. Default `["ws", "sse", "poll"]`. */
  transports?: TransportName[];
  /** For every request: `credentials: "include"` sends cookies across origins, and `headers` are added. */
  request?: { credentials?: "omit" | "same-origin" | "include"; headers?: Record<string, string> };
  /** How long each transport has to deliver its first frame; twice this once it has worked. Default 5,000 ms. */
  connectTimeout?: number;
  /** False never reconnects. A function gives the next delay, or false to stop. */
  reconnect?: false | ((lastDelay: number, attempts: number) => number | false);
  /** How many actions may be pending before `dispatch` rejects with `outbox_full`. Default 10,000. */
  maxPending?: number;
  /** Reloads the page, within a few seconds, when another build of the server answers. */
  reloadOnRestart?: boolean;
}

export const SETTING_KINDS: OptionKinds = {
  url: "string, object",
  hub: "string, number",
  user: "string, null",
  transports: "array, null",
  request: "object, null",
  connectTimeout: "number, null",
  reconnect: "function, false",
  maxPending: "number, null",
  plugins: "array",
};

/** Whether a binding made the client, and may yet throw it away. If so, plugins start on `connecting`. */
export function isLazy(options: Settings): boolean {
  return "~lazy" in options;
}
