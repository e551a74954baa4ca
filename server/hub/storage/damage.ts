import { UplinkError } from "../../../protocol/errors.ts";

/** Whether SQLite says that a page is damaged, so that trying again will not help. */
export function isDamagedPage(error: unknown): boolean {
  return error instanceof Error && /malformed|corrupt|not a database/i.test(error.message);
}

/** Whether an error in a hub's storage comes from a damaged page, or from a row that is not as it was written. */
export function isDamage(error: unknown): boolean {
  if (error instanceof UplinkError) return isDamage(error.cause);
  return isDamagedPage(error) || [SyntaxError, TypeError, RangeError].some((type) => error instanceof type);
}
