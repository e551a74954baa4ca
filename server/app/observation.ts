// What `observe` is given. No observation holds a key, params, a user, or an error's message.

interface Common {
  /** The pattern that the hub's name matches, such as `"team-:id"`. */
  hub: string;
  /** When it began, in milliseconds since 1970. */
  time: number;
  /** In milliseconds. */
  duration: number;
  /** The code of its error, if it failed. */
  error?: string;
}

/** An action, from its first check until its outcome was on disk. */
export interface ActionObservation extends Common {
  /** Tells the kinds apart. */
  type: "action";
  /** As it is declared, or `"(unknown)"`. */
  pattern: string;
  /** Who ran it: a session, a plain request, server code (`"host"`), or the schedule and its tasks. */
  source: "session" | "request" | "host" | "background";
}

/** One attempt at a task. */
export interface TaskObservation extends Common {
  /** Tells the kinds apart. */
  type: "task";
  /** As it is declared, or `"(unknown)"`. */
  pattern: string;
  /** From 1. */
  attempt: number;
}

/** One write to disk, of all that a turn of the event loop committed. */
export interface BatchObservation extends Common {
  /** Tells the kinds apart. */
  type: "batch";
  /** How many commits it held. */
  commits: number;
  /** About how many characters it held. */
  size: number;
}

/** A connection is refused, or else it is opened and later closed. Only `closed` has a duration above 0. */
export interface ConnectionObservation extends Common {
  /** Tells the kinds apart. */
  type: "connection";
  /** What happened to it. */
  event: "opened" | "closed" | "refused";
  /** For `closed`: the reason that `onDisconnect` is given. */
  reason?: string;
}

/** Something that a hub has done. */
export type Observation = ActionObservation | TaskObservation | BatchObservation | ConnectionObservation;
