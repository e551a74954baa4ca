import { type Addressed, isAddressed } from "../../engine/audience.ts";
import type { Written } from "../../engine/state.ts";
import { NOTICES, topicOf } from "../../engine/topics.ts";
import { atMessage } from "../links/frame_writer.ts";
import type { Connection, Subscription } from "../sessions/connection.ts";
import type { Roster } from "../sessions/roster.ts";
import type { Subscriptions } from "../sources/subscriptions.ts";

export interface Audiences {
  readonly roster: Roster;
  readonly subscriptions: Subscriptions;
}

/** Messages of a batch, by index, that all go to the same connections. */
interface Strand {
  topic: string;
  store: boolean;
  audience?: Addressed;
  /** For a source's message: those that it was made for. */
  connections?: Connection[];
  indexes: number[];
}

/** What sources may make for one batch before any is sent, in characters. The rest is made one by one. */
const SOURCED_SIZE = 4 * 1024 * 1024;

/** The connections that are to get the same strands. They share one encoding of the frame. */
class Group {
  #splitBy: Strand | undefined;
  #subgroup: Group | undefined;
  #body: string | undefined;
  #frame: string | undefined;

  /** A message that is a function is encoded only if somebody needs it. */
  constructor(
    private readonly messages: (string | (() => string))[],
    private readonly parent?: Group,
    private readonly strand?: Strand,
  ) {}

  /** The group of those members who also get `strand`. Strands are handed out one at a time. */
  with(strand: Strand): Group {
    if (this.#splitBy !== strand) {
      this.#splitBy = strand;
      this.#subgroup = new Group(this.messages, this, strand);
    }
    return this.#subgroup!;
  }

  get body(): string {
    if (this.#body !== undefined) return this.#body;
    const indexes: number[] = [];
    // deno-lint-ignore no-this-alias
    for (let group: Group = this; group.strand; group = group.parent!) {
      for (const index of group.strand.indexes) indexes.push(index);
    }
    if (this.parent!.strand) indexes.sort((a, b) => a - b);
    return this.#body = indexes.map((index) => this.#message(index)).join(",");
  }

  frame(at: string): string {
    return this.#frame ??= `[${this.body},${at}]`;
  }

  #message(index: number): string {
    const message = this.messages[index];
    return typeof message === "string" ? message : this.messages[index] = message();
  }
}

/** Sends a durable batch to every connection that is keeping up, as one frame each. */
export function fanOut(written: Written, audiences: Audiences): void {
  const affected = audiences.subscriptions.affected(written);
  if (written.updates.length + written.events.length + affected.length === 0) return;
  const { messages, strands } = toStrands(written);
  if (affected.length > 0) {
    for (const [message, connections] of askSources(audiences.subscriptions, affected, written.from)) {
      strands.push({ topic: "", store: false, connections, indexes: [messages.push(message) - 1] });
    }
  }
  const everyone = new Group(messages);
  // Clients that know no splice start from a group of their own, in a batch that has one.
  const plain = written.updates.some((update) => update.plain)
    ? new Group(messages.map((message, i) => written.updates[i]?.plain ?? message))
    : everyone;
  const groups = new Map<Connection, Group>();
  for (const strand of strands) {
    for (const connection of strand.connections ?? recipients(audiences, strand)) {
      const group = groups.get(connection);
      if (group) groups.set(connection, group.with(strand));
      else if (keepsUp(connection)) {
        groups.set(connection, (connection.splices ? everyone : plain).with(strand));
      } else {
        const backlog = connection.fallBehind(written.from);
        if (strand.store) backlog.missed(strand.topic, written.from);
      }
    }
  }

  const at = atMessage(written.to);
  for (const [connection, group] of groups) {
    const { outlet } = connection;
    if (!connection.checkExpiry()) continue;
    if (outlet.mailSize > 0) outlet.sendWithMail([group.body], at);
    else outlet.send(group.frame(at));
  }
}

function keepsUp({ backlog, outlet }: Connection): boolean {
  return !backlog && !outlet.flow.full;
}

/** Each message with its recipients. A source is only asked for what is sure to be sent. */
function askSources(
  subscriptions: Subscriptions,
  affected: readonly Subscription[],
  from: number,
): Map<string, Connection[]> {
  const recipients = new Map<string, Connection[]>();
  /** Once there is no room for more, those who were promised a message still have to get the batch. */
  let promised: Set<Connection> | undefined;
  let room = SOURCED_SIZE;
  for (const subscription of affected) {
    const { connection, target } = subscription;
    if (room < 0) promised ??= new Set([...recipients.values()].flat());
    if (!keepsUp(connection) || promised && !promised.has(connection)) {
      connection.fallBehind(from).missed(topicOf("store", target.key), from);
      continue;
    }
    const message = subscriptions.updateFromSource(subscription, from);
    if (message === undefined) continue;
    if (recipients.get(message)?.push(connection)) continue;
    recipients.set(message, [connection]);
    room -= message.length;
  }
  return recipients;
}

function toStrands({ updates, events }: Written): { messages: string[]; strands: Strand[] } {
  const messages = updates.map((update) => update.message);
  const strands: Strand[] = updates.map(({ key }, index) => ({
    topic: topicOf("store", key),
    store: true,
    indexes: [index],
  }));
  const byTopic = new Map<string, Strand>();
  for (const { header, body } of events) {
    const audience = header.to || header.except ? header : undefined;
    let strand = audience ? undefined : byTopic.get(header.topic);
    if (!strand) strands.push(strand = { topic: header.topic, store: false, audience, indexes: [] });
    if (!audience) byTopic.set(header.topic, strand);
    strand.indexes.push(messages.push(body) - 1);
  }
  return { messages, strands };
}

function recipients({ roster, subscriptions }: Audiences, { topic, audience }: Strand): Iterable<Connection> {
  const listeners = topic === NOTICES ? roster.connections() : subscriptions.hearing(topic);
  if (!audience) return listeners;
  return [...audience.to ? roster.connectionsOf(audience.to) : listeners].filter((connection) =>
    (topic === NOTICES || connection.subscriptions.has(topic)) &&
    isAddressed(audience, connection.session!.id, connection.user?.id)
  );
}
