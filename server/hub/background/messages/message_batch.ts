// What passes between two hubs.
import type { Message } from "../../kinds/schedule/hub_messages.ts";

/**
 * What hubs know each other's epoch by. Restoring all hubs to one moment changes only the rest of it, since
 * their messages and marks still agree.
 */
export function shortEpoch(epoch: string): string {
  return epoch.slice(0, 16);
}

export interface MessageBatch {
  /** `ending` if the sender has been destroyed, and waits only for its messages to arrive. */
  from: { hub: string; epoch: string; ending?: true };
  /** The receiver's epoch. Without it there are no messages, and the sender is only asking for that. */
  to?: string;
  messages: Pick<Message, "number" | "name" | "payload">[];
}

/** Sent once what it says is durable. */
export interface Acknowledgement {
  epoch: string;
  /** The sender's messages up to this number have been taken. */
  taken: number;
  /** Why it takes no more for now: an earlier message waits for its next attempt, or too many have failed. */
  held?: "retrying" | "failures";
}

/** A message is not sent after this long, so a receiver may forget a sender that has been silent for twice that. */
export const MESSAGE_TTL_MS = 30 * 24 * 3_600_000;
