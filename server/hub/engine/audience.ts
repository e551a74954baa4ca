import type { UplinkError } from "../../../protocol/errors.ts";
import { isPlainObject } from "../../../protocol/json.ts";
import type { Audience, Recipients } from "../../app/types.ts";
import { badDefinition } from "../../common/errors.ts";
import type { EventHeader, RecipientIds } from "../storage/log_entries.ts";

export type Addressed = Pick<EventHeader, "to" | "except">;

/** A mistake here would send a private event to everyone, so unknown members are refused. */
export function toAddressed(audience: Audience = {}): Addressed {
  checkKeys(audience, ["to", "except"]);
  return {
    // `to: undefined` comes from a lookup that found nobody, so it must not mean everyone.
    to: "to" in audience ? toRecipientIds(audience.to ?? {}) : undefined,
    except: audience.except === undefined ? undefined : toRecipientIds(audience.except),
  };
}

export function toRecipientIds(recipients: Recipients): RecipientIds {
  checkKeys(recipients, ["session", "user"]);
  const ids = { sessions: [recipients.session ?? []].flat(), users: [recipients.user ?? []].flat() };
  if (![...ids.sessions, ...ids.users].every((id) => typeof id === "string")) throw badAudience();
  return ids;
}

export function isAddressed({ to, except }: Addressed, session: string, user: string | undefined): boolean {
  return (!to || includes(to, session, user)) && !(except && includes(except, session, user));
}

function includes({ sessions, users }: RecipientIds, session: string, user: string | undefined): boolean {
  return sessions.includes(session) || (user !== undefined && users.includes(user));
}

function checkKeys(value: unknown, allowed: string[]): void {
  if (!isPlainObject(value) || Object.keys(value).some((key) => !allowed.includes(key))) throw badAudience();
}

function badAudience(): UplinkError {
  const fix = "Write { session: id } or { user: id }, with one id or a list, under `to` or `except`";
  return badDefinition(`The recipients are malformed. ${fix}`);
}
