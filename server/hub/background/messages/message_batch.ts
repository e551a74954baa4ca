// What one hub sends to another, and the answer.
import type { Message } from "../../kinds/schedule/hub_messages.ts";

/**
 * The part of an epoch that other hubs know. Restoring all hubs to one moment leaves this part unchanged, since
 * their messages and received offsets still agree.
 */
export function shortEpoch(epoch: string): string {
  return epoch.slice(0, 16);
}

export interface MessageBatch {
  from: {
    hub: string;
    epoch: string;
    /** Set if the sender has been destroyed, and waits only for its messages to arrive. */
    ending?: true;
    /** @backcompat 0.2.0: it sends none, so its messages never wait for another build. */
    build?: string;
  };
  /** The receiver's epoch. If it is absent there are no messages, and the sender is only asking for it. */
  to?: string;
  messages: Pick<Message, "number" | "name" | "payload" | "time">[];
}

/** Sent once what it says is durable. */
export interface Acknowledgement {
  epoch: string;
  /** The sender's messages up to this number have been taken. */
  taken: number;
  /**
   * Why the receiver takes no more for now: an earlier message waits for a retry, too many have failed, or the
   * receiver runs another build, which cannot run the next message.
   */
  held?: "retrying" | "failures" | "build";
}

/** Older messages are not sent, so a receiver may forget a sender that has been silent for twice as long. */
export const MESSAGE_TTL_MS = 30 * 24 * 3_600_000;
