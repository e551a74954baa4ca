import { type Addressed, isAddressed } from "../../engine/audience.ts";
import type { Written } from "../../engine/state.ts";
import { NOTICES, topicOf } from "../../engine/topics.ts";
import { atMessage } from "../links/frame_writer.ts";
import type { AdmittedConnection, Connection, Subscription } from "../sessions/connection.ts";
import type { LiveSessions } from "../sessions/live_session.ts";
import type { Subscriptions } from "../sources/subscriptions.ts";
import type { TurnBudget } from "../sources/turn_budget.ts";

export interface Audiences {
  readonly liveSessions: LiveSessions;
  readonly subscriptions: Subscriptions;
}

/** Messages of a batch, by index, that all go to the same connections. */
interface Route {
  topic: string;
  store: boolean;
  audience?: Addressed;
  /** For a source's message: the connections that it was made for. */
  connections?: AdmittedConnection[];
  indexes: number[];
}

/** What sources may make for one batch before any is sent, in characters. Catch-up makes the rest. */
const MAX_SOURCE_SIZE = 4 * 1024 * 1024;

/** The connections that are to get the same routes. They share one encoding of the frame. */
class Group {
  #splitBy: Route | undefined;
  #subgroup: Group | undefined;
  #body: string | undefined;
  #frame: string | undefined;

  /** A message that is a function is encoded only if somebody needs it. */
  constructor(
    private readonly messages: (string | (() => string))[],
    private readonly parent?: Group,
    private readonly route?: Route,
  ) {}

  /** The group of those members who also get `route`. Routes are assigned one at a time. */
  with(route: Route): Group {
    if (this.#splitBy !== route) {
      this.#splitBy = route;
      this.#subgroup = new Group(this.messages, this, route);
    }
    return this.#subgroup!;
  }

  get body(): string {
    if (this.#body !== undefined) return this.#body;
    const indexes: number[] = [];
    // deno-lint-ignore no-this-alias
    for (let group: Group = this; group.route; group = group.parent!) {
      for (const index of group.route.indexes) indexes.push(index);
    }
    if (this.parent!.route) indexes.sort((a, b) => a - b);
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
export function fanOut(written: Written, audiences: Audiences, budget: TurnBudget): void {
  const affected = audiences.subscriptions.affected(written);
  if (written.updates.length + written.events.length + affected.length === 0) return;
  const { messages, routes } = toRoutes(written);
  if (affected.length > 0) {
    for (
      const [message, connections] of askSources(audiences.subscriptions, affected, written.from, budget)
    ) {
      routes.push({ topic: "", store: false, connections, indexes: [messages.push(message) - 1] });
    }
  }
  const everyone = new Group(messages);
  // If the batch has a splice, clients that take none, such as bridges, start from a group of their own.
  const plain = written.updates.some((update) => update.plain)
    ? new Group(messages.map((message, i) => written.updates[i]?.plain ?? message))
    : everyone;
  const groups = new Map<Connection, Group>();
  for (const route of routes) {
    for (const connection of route.connections ?? recipients(audiences, route)) {
      const group = groups.get(connection);
      if (group) groups.set(connection, group.with(route));
      else if (keepsUp(connection)) {
        groups.set(connection, (connection.splices ? everyone : plain).with(route));
      } else {
        const backlog = connection.startCatchUp(written.from);
        if (route.store) backlog.missed(route.topic, written.from);
      }
    }
  }

  const at = atMessage(written.to);
  for (const [connection, group] of groups) {
    const { writer } = connection;
    if (!connection.checkExpiry()) continue;
    if (writer.queuedSize > 0) writer.sendWithQueued([group.body], at);
    else writer.send(group.frame(at));
  }
}

function keepsUp({ backlog, writer }: Connection): boolean {
  return !backlog && !writer.flow.full;
}

/** Each message with its recipients. A source is only asked for what is sure to be sent. */
function askSources(
  subscriptions: Subscriptions,
  affected: readonly Subscription[],
  from: number,
  budget: TurnBudget,
): Map<string, AdmittedConnection[]> {
  const recipients = new Map<string, AdmittedConnection[]>();
  /** Once the size or the budget is used up: the connections that have a message, and so must get the whole batch. */
  let included: Set<Connection> | undefined;
  let available = MAX_SOURCE_SIZE;
  for (const subscription of affected) {
    const { connection, topic } = subscription;
    if (available < 0 || budget.spent) included ??= new Set([...recipients.values()].flat());
    if (!keepsUp(connection) || included && !included.has(connection)) {
      connection.startCatchUp(from).missed(topic, from);
      continue;
    }
    const message = subscriptions.update(subscription, from);
    if (message === undefined) continue;
    if (recipients.get(message)?.push(connection)) continue;
    recipients.set(message, [connection]);
    available -= message.length;
  }
  return recipients;
}

function toRoutes({ updates, events }: Written): { messages: string[]; routes: Route[] } {
  const messages = updates.map((update) => update.message);
  const routes: Route[] = updates.map(({ key }, index) => ({
    topic: topicOf("store", key),
    store: true,
    indexes: [index],
  }));
  const byTopic = new Map<string, Route>();
  for (const { header, body } of events) {
    const audience = header.to || header.except ? header : undefined;
    let route = audience ? undefined : byTopic.get(header.topic);
    if (!route) routes.push(route = { topic: header.topic, store: false, audience, indexes: [] });
    if (!audience) byTopic.set(header.topic, route);
    route.indexes.push(messages.push(body) - 1);
  }
  return { messages, routes };
}

function recipients(audiences: Audiences, { topic, audience }: Route): Iterable<AdmittedConnection> {
  const { liveSessions, subscriptions } = audiences;
  const listeners = topic === NOTICES ? liveSessions.connections() : subscriptions.subscribersOf(topic);
  if (!audience) return listeners;
  return [...audience.to ? liveSessions.connectionsOf(audience.to) : listeners].filter((connection) =>
    (topic === NOTICES || connection.subscriptions.has(topic)) &&
    isAddressed(audience, connection.session.id, connection.user?.id)
  );
}
