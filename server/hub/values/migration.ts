import { UplinkError } from "../../../protocol/errors.ts";
import type { Json } from "../../../protocol/json.ts";
import type { StoreRule } from "../../app/definition.ts";
import { refusePromise } from "../../app/schema.ts";
import { badDefinition } from "../../common/errors.ts";
import type { StagedValue } from "./staged_value.ts";

/** A store's value or a list's item, as it was stored in another schema version. */
interface OldValue {
  /** Names it at the start of a message. */
  subject: string;
  /** The key of the store or the list. */
  key: string;
  value: Json;
  from: number;
}

/** Sets `staged` to the value in the app's schema version, or throws an error that names the fix. */
export function stageMigration(
  staged: StagedValue,
  { subject, key, value, from }: OldValue,
  { version, migrate }: Pick<StoreRule, "version" | "migrate">,
): void {
  if (from > version) {
    const problem = `${subject} is stored in version ${from}, and this app knows up to ${version}`;
    throw new UplinkError("unsupported_format", `${problem}. Deploy the newer app again`);
  }
  try {
    // A copy, which the function may change in place.
    const next = migrate!(structuredClone(value), from);
    refusePromise(next, `The migration of "${key}"`, "Work from the old value alone");
    staged.set(next, "migrate");
  } catch (cause) {
    const problem =
      `${subject} could not be migrated from version ${from} to ${version}, and is kept as it was`;
    const error = badDefinition(`${problem}. Mend its "migrate"; the log has the cause`);
    throw Object.assign(error, { cause });
  }
}
