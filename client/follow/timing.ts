// How long a follower waits, and how much it remembers.

/** Well over the time for which a server holds a request. */
export const REPLY_TIMEOUT_MS = 30_000;
export const DOWNLOAD_TIMEOUT_MS = 120_000;
/** A cache keeps a prompt reply for a second, and may round that up. */
export const CACHED_MS = 2000;
export const POSITIONS_KEPT = 32;
/** The first request's URL changes this often, as a CDN may tell browsers to keep a reply for hours. */
export const FIRST_URL_MS = 10_000;
