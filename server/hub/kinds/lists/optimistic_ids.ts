// The id that a page gives an optimistically appended item means nothing here. An action that carries one would
// miss its item, make a second one, or store a reference to nothing.
import { UplinkError } from "../../../../protocol/errors.ts";
import { isContainer, type Json } from "../../../../protocol/json.ts";
import { OPTIMISTIC_ID_DIGITS, OPTIMISTIC_ID_PREFIX } from "../../../../protocol/lists.ts";

const OPTIMISTIC_ID = new RegExp(`^${OPTIMISTIC_ID_PREFIX}\\d{${OPTIMISTIC_ID_DIGITS}}$`);

/** Those in an action's name and params. Undefined if there is none. */
export function optimisticIdsIn(name: string, params: Json | undefined): Set<string> | undefined {
  const found: string[] = [];
  collect(name, found);
  collect(params, found);
  return found.length > 0 ? new Set(found) : undefined;
}

export function optimisticIdError(ids: Set<string>): UplinkError {
  const [id] = ids;
  const fix = "Wait for the real item, or choose its id on the client and add it with set in place of append";
  return new UplinkError(
    "pending_id",
    `"${id}" is the id of an optimistic item, which only its page knows. ${fix}`,
  );
}

function collect(part: unknown, found: string[]): void {
  if (typeof part === "string") {
    if (!part.includes(OPTIMISTIC_ID_PREFIX)) return;
    // As an id by itself, or in a key. In other text it may just be what someone has typed.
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
