import type { Transport } from "../connection/transport.ts";
import type { Dispatcher } from "./dispatch_options.ts";
import type { Session } from "./session.ts";

/**
 * An optional part of the client. Each method is called once, as the client is made.
 * The `session` argument is for Uplink's own plugins, and is not part of the public API.
 */
export interface Plugin {
  /** Returns the transport to use in place of `next`. */
  transport?(next: Transport, session: Session): Transport;
  /** Returns the function to use in place of `dispatch`. */
  dispatch?(next: Dispatcher, session: Session): Dispatcher;
  /** Adds to `session.hooks`, or gives the stores values, before the client can connect. */
  "~install"?(session: Session): void;
  /** Called by `useUplink` after each render that lists the plugin, even if the client was made without it. */
  "~rendered"?(session: Session): void;
}
