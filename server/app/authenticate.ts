import { UplinkError } from "../../protocol/errors.ts";
import { toJson } from "../../protocol/json.ts";
import { share } from "../../protocol/patch.ts";
import { type Clock, systemClock, withDeadline } from "../common/clock.ts";
import { badDefinition, connectAgain, retryable } from "../common/errors.ts";
import type { Definition } from "./definition.ts";
import type { User } from "./types.ts";

/** The part of a request that `authenticate` sees, in a form that can be kept and sent to a Durable Object. */
export interface RequestHead {
  url: string;
  headers: [string, string][];
}

interface Attempt {
  hub: string;
  /** Undefined if hibernation has lost it. */
  head: RequestHead | undefined;
  credentials: unknown;
  env: unknown;
}

/** Resolves to the user, or to undefined for a guest. Rejects with the error that the caller may see. */
export async function authenticate(
  definition: Definition,
  { hub, head, credentials, env }: Attempt,
  clock: Clock = systemClock(),
): Promise<User | undefined> {
  const { options, limits } = definition;
  if (!options.authenticate) return;
  if (!head) throw connectAgain();
  let user: User | null | undefined;
  try {
    const request = new Request(head.url, { headers: head.headers });
    user = await withDeadline(
      clock,
      options.authenticate({ request, credentials, hub, env }),
      limits.handshakeMs,
      () => retryable("handshake_timeout", "Authentication took too long"),
    );
  } catch (error) {
    if (error instanceof UplinkError) throw error;
    definition.report(error, hub, "authenticate");
    throw new UplinkError("unauthorized", "The credentials were refused");
  }
  if (user === undefined || user === null) return;
  if (typeof user.id !== "string" || !Number.isFinite(user.expiresAt ?? 0)) {
    const fix = "Return { id: string, expiresAt?: number }, or nothing for a guest, or throw to refuse";
    throw badDefinition(`authenticate did not return a user. ${fix}`);
  }
  if ((user.expiresAt ?? Infinity) <= clock.now()) throw expired();
  return share(undefined, toJson(user, limits.depth)) as unknown as User;
}

export function expired(): UplinkError {
  return retryable("expired", "The credentials have expired");
}
