// Every call that a hub takes from outside: from routes, server code, the inspector and other hubs.
// On Cloudflare a call is an RPC between two releases during a deploy, so names, arguments and results stay as they are.
import type { WireError } from "../../../protocol/errors.ts";
import { fromExposed } from "../../app/definition.ts";
import { retryable } from "../../common/errors.ts";
import { receive } from "../background/messages/receive.ts";
import { listEntries, retryEntry } from "../background/schedule/entries.ts";
import { readActivity } from "../introspection/activity.ts";
import { inspect } from "../introspection/backcompat.ts";
import { listNames } from "../introspection/names.ts";
import { listSessions } from "../introspection/sessions.ts";
import { hubStats } from "../introspection/stats.ts";
import { type HubCall, row, withState } from "./call.ts";
import { queryList, readKey, readKeys } from "./reads.ts";
import { cancelTransfer, readExport, writeImport } from "./transfer_calls.ts";
import { act, ask, cancel, disconnect, emit, log, schedule, send, set } from "./writes.ts";

export const CALLS = {
  read: row("reads", "query", readKey),
  readAll: row("reads", "query", readKeys),
  readList: row("reads", "query", queryList),
  follow: row("reads", "direct", ({ delivery }, key: string, after: string) => delivery.follow(key, after)),

  act: row("writes", "action", act),
  set: row("writes", "change", set),
  emit: row("writes", "change", emit),
  log: row("writes", "change", log),
  ask: row("writes", "direct", ask),
  disconnect: row("writes", "direct", disconnect),

  schedule: row("writes", "change", schedule),
  cancel: row("writes", "change", cancel),
  retry: row("writes", "change", withState(retryEntry)),
  scheduled: row("reads", "query", withState(listEntries)),
  deliver: row("writes", "change", receive),

  poll: row("writes", "link", (hub, id: string, received: number) => hub.delivery.links.poll(id, received)),
  send: row("writes", "link", send),
  retire: row("writes", "direct", (hub, id: string) => hub.delivery.links.retire(id)),
  leave: row("writes", "direct", (hub, session: string, guid: string) => hub.delivery.goodbye(session, guid)),

  stats: row("reads", "query", hubStats),
  inspect: row("reads", "query", inspect),
  // `pulse` and `people` are the released names for activity and sessions.
  pulse: row("reads", "query", readActivity),
  names: row("reads", "query", listNames),
  people: row("reads", "direct", listSessions),

  destroy: row("writes", "lifecycle", (hub, wipe?: "later") => hub.destroy(wipe !== "later")),
  beginExport: row("reads", "lifecycle", ({ exports }) => exports.begin()),
  readExport: row("writes", "lifecycle", readExport),
  beginImport: row("writes", "lifecycle", (hub, commit: number) => hub.beginImport(commit)),
  writeImport: row("writes", "lifecycle", writeImport),
  finishImport: row("writes", "lifecycle", (hub, id: string) => hub.finishImport(id)),
  cancelTransfer: row("writes", "lifecycle", cancelTransfer),
};

export type CallName = keyof typeof CALLS;

type Handler<Name extends CallName> = typeof CALLS[Name]["handler"];
type ArgumentsOf<Name extends CallName> = Parameters<Handler<Name>> extends [unknown, ...infer Args] ? Args
  : never;
type ResultOf<Name extends CallName> = { [N in CallName]: Awaited<ReturnType<Handler<N>>> }[Name];

/** Calls one hub, wherever that hub lives. */
export type Call = <Name extends CallName>(name: Name, ...args: ArgumentsOf<Name>) => Promise<ResultOf<Name>>;

export function findCall(name: string): HubCall {
  if (Object.hasOwn(CALLS, name)) return CALLS[name as CallName];
  const problem = `The hub runs a release that has no call "${name}"`;
  throw retryable("unavailable", `${problem}. Try again when the deploy is over`);
}

/** An error's class and fields do not survive a call to a Durable Object, so the error travels as a value. */
export type Envelope = { value: unknown } | { error: WireError };

export function openEnvelope<T>(envelope: Envelope): T {
  if ("error" in envelope) throw fromExposed(envelope.error);
  return envelope.value as T;
}
