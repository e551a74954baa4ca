import { UplinkError } from "../../protocol/errors.ts";
import { type Path, toPointer } from "../../protocol/json.ts";
import { badDefinition } from "../common/errors.ts";

/** The part of the Standard Schema interface that Uplink uses. Zod, Valibot and ArkType all fit. */
export interface Schema<Input = unknown, Output = Input> {
  readonly "~standard": {
    readonly validate: (value: unknown) => Result<Output> | Promise<Result<Output>>;
    readonly types?: { readonly input: Input; readonly output: Output };
  };
}

type Result<Output> =
  | { readonly value: Output; readonly issues?: undefined }
  | { readonly issues: readonly Issue[] };

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[];
}

/** A large bad input must not make a larger error. */
const MAX_ISSUES = 20;
const MAX_MESSAGE = 200;

/** The schema's output, or a promise of it if the schema is asynchronous. */
export function validate(schema: Schema | undefined, value: unknown, subject: string): unknown {
  if (!schema) return value;
  const result = schema["~standard"].validate(value);
  return result instanceof Promise
    ? result.then((resolved) => outputOf(resolved, subject))
    : outputOf(result, subject);
}

export function validateNow(schema: Schema | undefined, value: unknown, subject: string): unknown {
  const output = validate(schema, value, subject);
  if (schema) refusePromise(output, `The schema of ${subject}`, "Move async checks to an action's input");
  return output;
}

/** Whether a synchronous schema lets a value through. One that throws does not. */
export function accepts(schema: Schema, value: unknown): boolean {
  try {
    validateNow(schema, value, "a value");
    return true;
  } catch {
    return false;
  }
}

/** Throws for a promise, which would be truthy as the result of a guard, and would outlive a transaction. */
export function refusePromise(value: unknown, source: string, fix: string): void {
  if (typeof (value as PromiseLike<unknown> | undefined)?.then !== "function") return;
  Promise.resolve(value).catch(() => {});
  throw badDefinition(`${source} returned a promise, but must be synchronous. ${fix}`);
}

function outputOf(result: Result<unknown>, subject: string): unknown {
  if (!result.issues) return result.value;
  const details = result.issues.slice(0, MAX_ISSUES).map((issue) => ({
    path: Array.from(issue.path ?? [], toKey),
    message: issue.message.slice(0, MAX_MESSAGE),
  }));
  const summary = details.map(({ path, message }) =>
    path.length > 0 ? `At ${toPointer(path)}: ${message}` : message
  );
  throw new UplinkError("invalid", `Invalid value for ${subject}. ${summary.join("; ")}`, { details });
}

function toKey(segment: NonNullable<Issue["path"]>[number]): Path[number] {
  const key = typeof segment === "object" ? segment.key : segment;
  return typeof key === "number" ? key : String(key).slice(0, MAX_MESSAGE);
}
