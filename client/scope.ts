import { UplinkError } from "../protocol/errors.ts";
import type { Session } from "./session.ts";

/** A name that clients of the same server, hub and user have in common, and no others. */
export function scopeOf({ endpoint }: Session, plugin: string): string {
  const { user } = endpoint.options;
  if (user !== undefined) return JSON.stringify([endpoint.url(""), user]);
  const fix = "Give the client a `user` option: the user's id, or null for a guest";
  throw new UplinkError("bad_definition", `${plugin} must know who the user is. ${fix}`);
}
