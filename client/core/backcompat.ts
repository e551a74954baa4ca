import type { ClientMessage, Numbered } from "../../protocol/messages.ts";
import type { Subscriptions } from "./subscriptions.ts";

/** The session, as a request needs it. */
interface Asker {
  readonly subscribers: Subscriptions;
  readonly listeners: Subscriptions;
  readonly ack?: { can?: string[] };
  readonly connection: { send(message: ClientMessage): void };
  nextSub(): number;
}

/** Asks the server for each subscription that is wanted, under a number that its answer will have. */
export function requestWanted(session: Asker): void {
  let fence: number | undefined;
  const request = (message: ClientMessage): number => {
    // A server that numbers no answers still refuses what is no key, and does so in order.
    if (!fence && !session.ack?.can?.includes("sub")) {
      fence = session.nextSub();
      session.connection.send({ type: "subscribeTo", key: `${fence}` });
    }
    const sub = fence ?? session.nextSub();
    session.connection.send({ ...message, sub } as ClientMessage);
    return sub;
  };
  session.subscribers.requestWanted((key) => request({ type: "subscribeTo", key }));
  session.listeners.requestWanted((eventName) => request({ type: "listenTo", eventName }));
}

/** The number of the request that an error answers, or 0. A fence has its number as its key. */
export function requestOf({ sub, key }: Numbered & { key?: string }): number {
  return sub ?? (Number(key) || 0);
}
