// Reading a store and running an action by a plain request, with no session.
import type { Json } from "../../protocol/json.ts";
import { authenticate, type RequestHead } from "../app/authenticate.ts";
import type { Definition } from "../app/definition.ts";
import { resolveReadable } from "../app/readable.ts";
import type { User } from "../app/types.ts";
import type { Clock } from "../common/clock.ts";
import { badRequest } from "../common/errors.ts";
import type { Call } from "../hub/api/calls.ts";
import { toOutcome } from "../hub/api/handle.ts";
import { jsonResponse } from "./responses.ts";

/** A request whose hub and origin have been checked. */
export interface RequestContext {
  readonly definition: Definition;
  readonly hub: string;
  readonly env: unknown;
  /** For the deadline of `authenticate`, where the runtime's timers are scarce. */
  readonly clock?: Clock;
  /** The request as `authenticate` may see it. */
  readonly head: RequestHead;
  readonly call: Call;
}

export function identify({ definition, hub, head, env, clock }: RequestContext): Promise<User | undefined> {
  const token = /^Bearer +(.+)$/i.exec(header(head, "authorization") ?? "")?.[1];
  // A client whose credentials are not a plain token sends them as encoded JSON.
  const credentials = parseCredentials(header(head, "uplink-credentials")) ?? token;
  return authenticate(definition, { hub, head, credentials, env }, clock);
}

export async function getStore(
  context: RequestContext,
  key: string,
  user: User | undefined,
): Promise<Response> {
  // The hub checks this too, but a request for an unknown key must not create a hub.
  resolveReadable(context.definition, key);
  // @backcompat 0.1.0: during a deploy a Durable Object may still run that release, which gives no `tag`.
  const { text, version, epoch, written, tag = version } = await context.call("read", key, { user });
  const headers = { "ETag": `"${tag}"`, "Uplink-Epoch": epoch };
  const held = header(context.head, "if-none-match")?.split(",").map((tag) => tag.trim().replace(/^W\//, ""));
  // A caller may also give the bare version, but that does not identify a store's `initial` value.
  const fresh = held?.some((one) => one === headers.ETag || one === "*" || written && one === `"${version}"`);
  return fresh ? new Response(null, { status: 304, headers }) : jsonResponse(text, 200, headers);
}

/** Several stores as of one commit, and who they were read for. */
export async function readStores(
  context: RequestContext,
  keys: Json | undefined,
  user: User | undefined,
): Promise<Response> {
  const { definition } = context;
  if (!Array.isArray(keys) || keys.length > definition.limits.subscriptions) {
    throw badRequest(`The body must be a list of up to ${definition.limits.subscriptions} keys`);
  }
  const resolved = keys.map((key) => resolveReadable(definition, key as string).key);
  const commit = await context.call("readAll", resolved, { user });
  // Added to the text, as parsing it would cost the size of the stores.
  return jsonResponse(`{"user":${JSON.stringify(user?.id ?? null)},${commit.slice(1)}`);
}

export async function postAction(
  context: RequestContext,
  action: string,
  params: Json | undefined,
  user: User | undefined,
): Promise<Response> {
  const key = header(context.head, "idempotency-key");
  // An unknown action wakes no hub, unless it has a key: it may repeat one that a deploy has since removed.
  if (key === undefined) context.definition.resolve(context.definition.actions, action);
  const outcome = await context.call("act", action, [params], user, key);
  return jsonResponse(JSON.stringify(toOutcome(outcome).result ?? null));
}

function header({ headers }: RequestHead, name: string): string | undefined {
  return headers.find((entry) => entry[0] === name)?.[1];
}

function parseCredentials(encoded: string | undefined): unknown {
  try {
    return encoded && JSON.parse(decodeURIComponent(encoded));
  } catch {
    throw badRequest("Uplink-Credentials must be percent-encoded JSON");
  }
}
