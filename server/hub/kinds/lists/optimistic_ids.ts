// The id that a client gives an optimistically appended item is unknown to the hub. An action that used one would
// miss its item, make a second one, or store a dangling reference.
import { UplinkError } from "../../../../protocol/errors.ts";
import { isContainer, type Json } from "../../../../protocol/json.ts";
import { OPTIMISTIC_ID_DIGITS, OPTIMISTIC_ID_PREFIX } from "../../../../protocol/lists.ts";

const OPTIMISTIC_ID = new RegExp(`^${OPTIMISTIC_ID_PREFIX}\\d{${OPTIMISTIC_ID_DIGITS}}$`);

/** Undefined if there is none. */
export function optimisticIdsIn(name: string, params: Json | undefined): Set<string> | undefined {
  const found: string[] = [];
  collect(name, found);
  collect(params, found);
  return found.length > 0 ? new Set(found) : undefined;
}

export function optimisticIdError(ids: Set<string>): UplinkError {
  const [id] = ids;
  const fix = "Wait for the real item, or choose its id on the client and add it with set in place of append";
  const problem = `"${id}" is the id of an optimistic item, which only its page knows`;
  return new UplinkError("pending_id", `${problem}. ${fix}`);
}

function collect(part: unknown, found: string[]): void {
  if (typeof part === "string") {
    if (!part.includes(OPTIMISTIC_ID_PREFIX)) return;
    // Only a whole string or a key's segment counts. Inside other text it may be something that a user typed.
    for (const id of part.startsWith("/") ? part.split("/") : [part]) {
      if (OPTIMISTIC_ID.test(id)) found.push(id);
    }
  } else if (Array.isArray(part)) {
    for (const inner of part) collect(inner, found);
  } else if (isContainer(part)) {
    for (const key in part) {
      collect(key, found);
      collect(part[key], found);
    }
  }
}
