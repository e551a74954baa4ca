// The handlers of the hub calls that change something.
import { toWire, UplinkError } from "../../../protocol/errors.ts";
import { randomId } from "../../../protocol/ids.ts";
import type { Json } from "../../../protocol/json.ts";
import type { NoticeLevel } from "../../../protocol/messages.ts";
import { share } from "../../../protocol/patch.ts";
import { type Payload, unpack } from "../../../protocol/payload.ts";
import type { RequestHead } from "../../app/authenticate.ts";
import type { ScheduleOptions } from "../../app/schedule_types.ts";
import type { Transaction, User } from "../../app/types.ts";
import type { Questions } from "../delivery/sessions/questions.ts";
import type { ActionOutcome } from "../engine/action_call.ts";
import type { HubParts } from "../introspection/hub_parts.ts";
import type { RecipientIds } from "../storage/log_entries.ts";

/** Resolves to the action's outcome as JSON. Only server code is `trusted`, and may run internal actions. */
export function act(
  { engine: { sessionless, batches } }: HubParts,
  action: string,
  [params, bytes]: Payload,
  user?: User,
  idempotencyKey?: string,
  trusted?: boolean,
): Promise<string> {
  const call = { action, params, bytes, user: share(undefined, user), actionId: randomId(), trusted };
  return new Promise((resolve, reject) => {
    const committed = ({ json }: ActionOutcome): void =>
      batches.after((error) => error ? reject(error) : resolve(`{${json}}`));
    // If the state could not be loaded, the flush fails too, and its error tells the caller to retry.
    sessionless.run(call, { idempotencyKey, committed })
      ?.catch((cause) => batches.after((error) => reject(error ?? cause)));
  });
}

export function set(hub: HubParts, key: string, json: string): void {
  transact(hub, (tx) => tx.set(key, JSON.parse(json)));
}

export function emit(hub: HubParts, name: string, params: Payload, audience?: object): void {
  transact(hub, (tx) => tx.emit(name, unpack(...params), audience));
}

export function log(hub: HubParts, level: NoticeLevel, message: Json, audience?: object): void {
  transact(hub, (tx) => tx.log(level, message, audience));
}

export function schedule(hub: HubParts, name: string, params: Payload, options?: ScheduleOptions): void {
  transact(hub, (tx) => tx.schedule(name, unpack(...params), options));
}

export function cancel(hub: HubParts, key: string): boolean {
  return transact(hub, (tx) => tx.cancel(key));
}

export function ask({ delivery }: HubParts, ...question: Parameters<Questions["ask"]>): Promise<Payload> {
  return delivery.questions.ask(...question);
}

/** Resolves to the number of connections that were closed. */
export async function disconnect(
  hub: HubParts,
  ids: RecipientIds,
  message: string,
  retry: boolean,
): Promise<number> {
  const { batches, sessions } = hub.engine;
  const { liveSessions } = hub.delivery;
  const error = toWire(new UplinkError("disconnected", message, { retry }));
  const connections = liveSessions.connectionsOf(ids);
  for (const key of retry ? [] : sessions.revoke(ids, error)) liveSessions.byKey(key)?.queue.clear();
  for (const connection of connections) connection.stopListening();
  // What was committed before this call still reaches them.
  await batches.durable().finally(() => connections.forEach((connection) => connection.close(error)));
  await batches.durable();
  return connections.size;
}

/** Returns false if there is no such link. */
export function send(
  { engine, delivery: { links } }: HubParts,
  id: string,
  frames: string[],
  request: RequestHead,
): boolean {
  // After the hub has ended, a refusal would make the client reconnect before it has polled for the reason.
  return links.post(id, frames, request) || engine.batches.closed && links.hasPollSocket(id);
}

function transact<T>({ engine }: HubParts, work: (tx: Transaction) => T): T {
  return engine.transactions.run({ actionId: "" }, work);
}
