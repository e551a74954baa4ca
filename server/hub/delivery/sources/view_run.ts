import { UplinkError } from "../../../../protocol/errors.ts";
import type { Resolved, ViewRule } from "../../../app/definition.ts";
import { refusePromise } from "../../../app/schema.ts";
import type { User } from "../../../app/types.ts";
import { badDefinition } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import { ReadTracker } from "../../engine/read_tracker.ts";
import type { StateReader } from "../../engine/state_reader.ts";
import { type SizedValue, StagedValue } from "../../values/staged_value.ts";

/** One call of a view's function. */
export interface Run {
  reads: ReadTracker;
  /** Whether it read `user`. If not, all users share its outcome, be that a value or an error. */
  personal: boolean;
  outcome: SizedValue | { error: unknown };
}

/** A view's reads are kept while it has a viewer. Unlike its value, they cannot be dropped to save memory. */
const MAX_READS = 10_000;
const BLANK: SizedValue = { value: null, size: 4 };

/** The value is frozen JSON. Each part that equals a part of `before`, or the whole, is that same object. */
export function runView(
  { name: hub, limits }: Context,
  reader: StateReader,
  { key, rule, params }: Resolved<ViewRule>,
  user: User | undefined,
  before: SizedValue = BLANK,
): Run {
  const reads = new ReadTracker(reader);
  let personal = false;
  const context = {
    hub,
    params,
    get user(): User | undefined {
      personal = true;
      return user;
    },
    get: reads.get,
    list: reads.list,
  };
  let outcome: Run["outcome"];
  try {
    const given = rule.compute(context);
    refusePromise(given, `The view "${key}"`, "Keep what it needs in a store");
    if (given === undefined) throw badDefinition(`The view "${key}" returned undefined. Return null instead`);
    const subject = `the view "${key}"`;
    const staged = new StagedValue(before, { subject, maxBytes: limits.storeBytes, depth: limits.depth });
    staged.set(given);
    outcome = staged.finish();
  } catch (error) {
    outcome = { error };
  }
  if (personal && rule.public) {
    const problem = `The view "${key}" is public and reads "user", but a cache shows everyone the same value`;
    outcome = { error: badDefinition(`${problem}. Remove "public", or leave "user" alone`) };
  }
  if (reads.names.size + reads.spans.length > MAX_READS) {
    const problem = `The view "${key}" reads over ${MAX_READS} stores, items and ranges`;
    const fix = "Keep them in a list, and read a range of it";
    outcome = { error: new UplinkError("too_large", `${problem}. ${fix}`) };
  }
  return { reads, personal, outcome };
}
