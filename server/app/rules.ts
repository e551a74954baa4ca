// Turns what the builder is given into the rules that the hub reads, and refuses mistakes with their fix.
import { sizeOf } from "../../protocol/diff.ts";
import { toJson } from "../../protocol/json.ts";
import { canonicalKey } from "../../protocol/keys.ts";
import { share } from "../../protocol/patch.ts";
import { badDefinition } from "../common/errors.ts";
import type {
  ActionRule,
  ListRule,
  Middleware,
  ReadRule,
  StoreRule,
  TaskRule,
  ViewRule,
} from "./definition.ts";
import type { Schema } from "./schema.ts";

export function toPattern(kind: string, pattern: string): string {
  const subject = `The ${kind} "${pattern}"`;
  if (`${pattern}`.startsWith("/_")) {
    throw badDefinition(`${subject} starts with "/_", which is reserved for Uplink. Rename it`);
  }
  try {
    return canonicalKey(pattern);
  } catch {
    throw badDefinition(`${subject} is not a path. Start it with "/" and leave no segment empty`);
  }
}

export function toReadRule(kind: string, pattern: string, options: object): ReadRule {
  const { schema, read, public: open } = options as ReadRule;
  if (open && kind !== "store" && kind !== "view") {
    throw badDefinition(
      `The ${kind} "${pattern}" is public, as only a store or a view can be. Show it in one`,
    );
  }
  checkSchema(schema, `The ${kind} "${pattern}"`);
  if (read !== undefined) synchronous(read, `The read guard of "${pattern}"`);
  return { schema, read: asMethodOf(options, read) };
}

export function toStoreRule(pattern: string, options: object | undefined, maxDepth: number): StoreRule {
  const given = (options ?? {}) as Partial<StoreRule>;
  if (given.initial === undefined) {
    throw badDefinition(`The store "${pattern}" has no initial value. Add one, such as { initial: null }`);
  }
  const initial = share(undefined, toJson(given.initial, maxDepth));
  return {
    ...toReadRule("store", pattern, given),
    source: "store",
    public: toPublic(`store "${pattern}"`, given),
    ...toVersioning(`store "${pattern}"`, given),
    initial,
    initialSize: sizeOf(initial),
  };
}

export function toListRule(pattern: string, options: object): ListRule {
  if ("initial" in options) {
    throw badDefinition(`The list "${pattern}" has an initial value, but starts empty. Fill it in an action`);
  }
  const rule = toReadRule("list", pattern, options);
  return { ...rule, source: "window", ...toVersioning(`list "${pattern}"`, options) };
}

function toPublic(subject: string, { public: open = false, read }: ReadRule): boolean {
  if (typeof open !== "boolean") {
    throw badDefinition(`The ${subject} has a "public" that is not true or false`);
  }
  if (!open || read === undefined) return open;
  const reason = "A cache hands what is public to everyone, so the guard would never be asked";
  throw badDefinition(`The ${subject} is public and has a read guard. ${reason}. Remove one of the two`);
}

export function toViewRule(pattern: string, options: object, compute: unknown): ViewRule {
  for (const name of ["initial", "schema", "version", "migrate"]) {
    if (!(name in options)) continue;
    throw badDefinition(
      `The view "${pattern}" has "${name}", but stores nothing. Give that to what it reads`,
    );
  }
  return {
    ...toReadRule("view", pattern, options),
    source: "view",
    public: toPublic(`view "${pattern}"`, options),
    compute: synchronous(compute, `The function of the view "${pattern}"`),
  };
}

type Versioning = Pick<StoreRule, "version" | "migrate">;

function toVersioning(subject: string, { version = 1, migrate }: Partial<Versioning>): Versioning {
  if (!Number.isSafeInteger(version) || version < 1) {
    throw badDefinition(`The ${subject} has the version ${version}. Use a whole number, from 1`);
  }
  if (version > 1 && migrate === undefined) {
    throw badDefinition(`The ${subject} has a version, but no way to it. Add migrate: (old, from) => …`);
  }
  if (version === 1 && migrate !== undefined) {
    throw badDefinition(`The ${subject} has a migrate that would never run. Add version: 2`);
  }
  if (migrate !== undefined) synchronous(migrate, `The migrate of the ${subject}`);
  return { version, migrate };
}

export function toActionRule(
  pattern: string,
  options: unknown,
  given: unknown,
  middleware: Middleware[],
): ActionRule {
  const { input, prepare, internal } = (options ?? {}) as Partial<ActionRule>;
  const handler = synchronous<ActionRule["handler"]>(given, `The handler of "${pattern}"`);
  checkSchema(input, `The action "${pattern}"`);
  return { input, prepare: asMethodOf(options, prepare), internal: !!internal, middleware, handler };
}

export function toTaskRule(pattern: string, options: unknown, run: unknown): ActionRule {
  const subject = `The task "${pattern}"`;
  const given = (options ?? {}) as Partial<TaskRule> & Pick<ActionRule, "input">;
  const { input, attempts = 5, timeoutMs = 10 * 60_000, onFailure } = given;
  if (typeof run !== "function") throw badDefinition(`${subject} has nothing to run. Pass a function`);
  for (const [name, value] of Object.entries({ attempts, timeoutMs })) {
    if (value === Infinity || Number.isSafeInteger(value) && value > 0) continue;
    throw badDefinition(`${subject} has ${name}: ${value}. Make it a whole number above 0`);
  }
  if (onFailure !== undefined) synchronous(onFailure, `The onFailure of "${pattern}"`);
  checkSchema(input, subject);
  const handler = (): never => {
    throw badDefinition(`${subject} cannot be dispatched. Start it with schedule`);
  };
  const task = { attempts, timeoutMs, onFailure, run: run as TaskRule["run"] };
  return { input, internal: true, middleware: [], handler, task };
}

/** An option that is written as a method may use `this` for the options beside it. */
function asMethodOf<Method>(options: unknown, method: Method): Method {
  return typeof method === "function" ? method.bind(options) : method;
}

function checkSchema(schema: Schema | undefined, subject: string): void {
  if (schema === undefined || typeof schema?.["~standard"]?.validate === "function") return;
  throw badDefinition(`${subject} has a schema that is not a Standard Schema. Use one from Zod or Valibot`);
}

export function synchronous<Callback>(callback: unknown, subject: string): Callback {
  if (typeof callback !== "function") throw badDefinition(`${subject} is missing. Pass a function`);
  if (callback.constructor.name === "AsyncFunction") {
    throw badDefinition(`${subject} is async, but must be synchronous. Do I/O in an action's "prepare"`);
  }
  return callback as Callback;
}
