import type { WireError } from "../../protocol/errors.ts";
import type { TransportName } from "../connection/settings.ts";

/**
 * What tabs tell each other. A channel is one tab's connection, carried on the leader's link.
 * Tabs may run different builds of the page, so messages and fields can only be added.
 */
export type TabMessage =
  // To the leader.
  // With `fresh` the channel needs a link that is opened now, and so has the browser's present cookies.
  | { type: "open"; channel: string; transport: TransportName; leader: string; fresh?: boolean }
  | { type: "up"; channel: string; frame: string }
  // `farewell` is the last frame to send.
  | { type: "close"; channel: string; farewell?: string }
  | { type: "who" }
  // From the leader.
  | { type: "leader"; leader: string }
  | { type: "down"; channel: string; frame: string }
  | { type: "too_large"; channel: string; frame: string; error: WireError }
  | { type: "unusable"; transport: TransportName; cause: string }
  | { type: "closed"; channel: string; error?: WireError };
