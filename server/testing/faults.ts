import { UplinkError, type WireError } from "../../protocol/errors.ts";
import { getOwn } from "../../protocol/json.ts";

const MAX_KEPT = 1000;

/** Keeps the causes of errors that production shows only as `internal`, so that a test can see them. */
export class Faults {
  readonly #causes = new Map<unknown, unknown>();
  #count = 0;

  /** The error that is sent: the cause's message, and a number to find the cause by. */
  readonly describe = (cause: unknown): WireError => {
    this.#causes.set(++this.#count, cause).delete(this.#count - MAX_KEPT);
    return { code: "internal", message: String(cause), details: { fault: this.#count } };
  };

  /** Settles as `outcome` does, except that an `internal` error gets its cause and the cause's stack. */
  async reveal<Result>(outcome: Promise<Result>): Promise<Result> {
    try {
      return await outcome;
    } catch (error) {
      if (!(error instanceof UplinkError) || error.code !== "internal") throw error;
      const cause = this.#causes.get(getOwn(error.details, "fault"));
      throw Object.assign(error, { cause }, cause instanceof Error && { stack: cause.stack });
    }
  }
}
