// How long a connection waits before it retries, upgrades or gives up.

export const HEALTHY_MS = 5000;
export const FIRST_UPGRADE_MS = 2000;
export const LAST_UPGRADE_MS = 300_000;
/** How long a probe may take while an action is unanswered, on top of the time to upload the actions. */
export const PROBE_MS = 6000;
/** For how long a refused token is asked for again, as a page that has slept may be about to get a new one. */
export const NEW_TOKEN_MS = 10_000;
