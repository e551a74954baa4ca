// A topic is one thing that can be subscribed to: its kind's initial, then its key.

export type TopicKind = "store" | "event" | "presence";

const KINDS: Record<string, TopicKind> = { s: "store", e: "event", p: "presence" };

/** The topic of `tx.log`, which every session gets. */
export const NOTICES = "n";

export function topicOf(kind: TopicKind, key: string): string {
  return kind[0] + key;
}

export function parseTopic(topic: string): [kind: TopicKind, key: string] {
  return [KINDS[topic[0]], topic.slice(1)];
}
