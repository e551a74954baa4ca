import { isContainer, type Json } from "../../../protocol/json.ts";

/** Freezes in place, as a copy would need the memory twice. */
export function freeze(value: Json): Json {
  if (!isContainer(value) || Object.isFrozen(value)) return value;
  for (const member of Object.values(value)) freeze(member as Json);
  return Object.freeze(value) as Json;
}
