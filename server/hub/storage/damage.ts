import { UplinkError } from "../../../protocol/errors.ts";

/** Whether an error of storage says that a page or a row is damaged, so that trying again will not help. */
export function isDamage(error: unknown): boolean {
  if (error instanceof UplinkError) return isDamage(error.cause);
  return error instanceof SyntaxError ||
    error instanceof Error && /malformed|corrupt|not a database/i.test(error.message);
}
