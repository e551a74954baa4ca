// A topic is one thing that can be subscribed to: its kind's initial, then its key.

export type Kind = "store" | "event" | "presence";

const KINDS: Record<string, Kind> = { s: "store", e: "event", p: "presence" };

/** The topic of `tx.log`, which every session gets. */
export const NOTICES = "n";

export function topicOf(kind: Kind, key: string): string {
  return kind[0] + key;
}

export function parseTopic(topic: string): [kind: Kind, key: string] {
  return [KINDS[topic[0]], topic.slice(1)];
}
