import { type Addressed, isAddressed } from "../actions/audience.ts";
import type { Connection } from "../connections/connection.ts";
import type { Hub } from "../hub.ts";
import type { Written } from "../storage/state.ts";
import { atMessage, NOTICES, topicOf } from "./topics.ts";

/** Messages of a batch, by index, that all go to the same connections. */
interface Strand {
  topic: string;
  audience?: Addressed;
  indexes: number[];
}

/** The connections that are to get the same strands. They share one encoding of the frame. */
export class Group {
  #splitBy: Strand | undefined;
  #subgroup: Group | undefined;
  #body: string | undefined;
  frame: string | undefined;

  constructor(private readonly parent?: Group, private readonly strand?: Strand) {}

  /** The group of those members who also get `strand`. Strands are handed out one at a time. */
  with(strand: Strand): Group {
    if (this.#splitBy !== strand) {
      this.#splitBy = strand;
      this.#subgroup = new Group(this, strand);
    }
    return this.#subgroup!;
  }

  body(messages: string[]): string {
    if (this.#body !== undefined) return this.#body;
    const indexes: number[] = [];
    // deno-lint-ignore no-this-alias
    for (let group: Group = this; group.strand; group = group.parent!) {
      for (const index of group.strand.indexes) indexes.push(index);
    }
    return this.#body = indexes.sort((a, b) => a - b).map((index) => messages[index]).join(",");
  }
}

/** Sends a durable batch to every connection that is keeping up, as one frame each. */
export function fanOut(hub: Hub, written: Written): void {
  const { messages, strands } = toStrands(written);
  const everyone = new Group();
  const reached: Connection[] = [];
  for (const strand of strands) {
    for (const connection of recipients(hub, strand)) {
      if (!connection.group) reached.push(connection);
      connection.group = (connection.group ?? everyone).with(strand);
    }
  }

  const at = atMessage(hub.state.log.head.seq);
  const now = Date.now();
  for (const connection of reached) {
    const group = connection.group!;
    connection.group = undefined;
    if (connection.backlog || !connection.checkExpiry(now)) continue;
    if (connection.flow.full) connection.fallBehind(written.from);
    else if (connection.hasMail) connection.sendWithMail([group.body(messages)], at);
    else connection.send(group.frame ??= `[${group.body(messages)},${at}]`);
  }
}

function toStrands({ updates, events }: Written): { messages: string[]; strands: Strand[] } {
  const messages = updates.map((update) => update.message);
  const strands: Strand[] = updates.map(({ key }, index) => ({
    topic: topicOf("store", key),
    indexes: [index],
  }));
  const byTopic = new Map<string, Strand>();
  for (const { header, body } of events) {
    const audience = header.to || header.except ? header : undefined;
    let strand = audience ? undefined : byTopic.get(header.topic);
    if (!strand) strands.push(strand = { topic: header.topic, audience, indexes: [] });
    if (!audience) byTopic.set(header.topic, strand);
    strand.indexes.push(messages.push(body) - 1);
  }
  return { messages, strands };
}

function recipients(hub: Hub, { topic, audience }: Strand): Iterable<Connection> {
  const listeners = topic === NOTICES ? hub.roster.connections() : hub.subscriptions.hearing(topic);
  if (!audience) return listeners;
  return [...audience.to ? hub.roster.connectionsOf(audience.to) : listeners].filter((connection) =>
    (topic === NOTICES || connection.subscriptions.has(topic)) &&
    isAddressed(audience, connection.session!.id, connection.user?.id)
  );
}
