import { UplinkError } from "../../../protocol/errors.ts";
import type { ReadRule, Resolved } from "../../app/definition.ts";
import { refusePromise } from "../../app/schema.ts";
import type { User } from "../../app/types.ts";
import type { Hub } from "../hub.ts";

/** Throws unless `user` may read. Returns the keys of the stores that the decision rests on. */
export function checkGuard(
  hub: Hub,
  { key, rule, params }: Resolved<ReadRule>,
  user?: User,
): string[] | undefined {
  if (!rule.read) return;
  const reads: string[] = [];
  const get = (name: string): unknown => {
    const store = hub.definition.resolve(hub.definition.stores, name);
    reads.push(store.key);
    return hub.state.stores.read(store).value;
  };
  const allowed = rule.read({ hub: hub.name, user, params, get });
  refusePromise(
    allowed,
    `The read guard of "${key}"`,
    "Look things up in authenticate, or keep them in a store",
  );
  if (!allowed) throw new UplinkError("forbidden", `Reading "${key}" is not allowed`);
  return reads;
}
