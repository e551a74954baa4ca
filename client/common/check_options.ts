import { UplinkError } from "../../protocol/errors.ts";

/** For each option, the kinds of value that it takes, as `kindOf` names them. Any option may be left out. */
export type OptionKinds = Record<string, string>;

/** Throws `bad_request` for the first option that is of another kind. */
export function checkOptions(options: unknown, kinds: OptionKinds): void {
  check("options", options, "object");
  for (const name in kinds) {
    check(name, (options as Record<string, unknown> | undefined)?.[name], kinds[name]);
  }
}

function check(name: string, value: unknown, allowed: string): void {
  const kind = kindOf(value);
  // Where `false` means no function, so does any falsy value that `condition && fn` may give.
  const isNone = !value && kind !== "NaN" && allowed.includes("function, false");
  if (value === undefined || allowed.includes(kind) || isNone) return;
  throw new UplinkError("bad_request", `Got ${kind} for "${name}". Give one of: ${allowed}`);
}

/** As `typeof`, but `null`, `true`, `false`, `NaN`, `array` and `signal` are kinds of their own. */
function kindOf(value: unknown): string {
  if (value === null || value === !!value || value !== value) return `${value}`;
  if (Array.isArray(value)) return "array";
  return Object(value).aborted !== undefined ? "signal" : typeof value;
}
