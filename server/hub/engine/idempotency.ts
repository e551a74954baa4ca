import { UplinkError } from "../../../protocol/errors.ts";
import { toJson } from "../../../protocol/json.ts";
import { canonicalKey } from "../../../protocol/keys.ts";
import { toBase64 } from "../../../protocol/payload.ts";
import { badRequest, overLimit } from "../../common/errors.ts";
import { exceeds } from "../../common/text.ts";
import type { ResultRecord } from "../storage/results.ts";
import { type ActionCall, type ActionOutcome, fromStored, type Ready } from "./action_call.ts";
import type { Actions } from "./actions.ts";
import type { Context } from "./context.ts";
import type { StateView } from "./group_commit.ts";
import type { Monitor } from "./monitor.ts";

/** What identifies one use of a key, and whether clients may see its outcome. */
type KeyUse = Pick<ResultRecord, "fingerprint" | "internal">;

/** A retry's params may have been accepted under a higher `limits.depth` than today's. */
const EARLIER_DEPTH = 1000;

/** Runs an action once per user and key, however many sessions or requests carry it. */
export class Idempotency {
  /** The runs that are preparing. A retry joins one, and does not start another. */
  readonly #preparing = new Map<string, Promise<Ready>>();

  constructor(
    private readonly context: Context,
    private readonly batches: StateView<"results">,
    private readonly actions: Actions,
  ) {}

  /** Without a key, this is `Actions.prepare`. */
  prepare(call: ActionCall, key: string | undefined): Ready | Promise<Ready> {
    const { monitor } = this.context;
    return monitor ? this.#prepareMonitored(monitor, call, key) : this.#prepare(call, key);
  }

  /** A method of its own, so that an unmonitored action allocates no closure. */
  #prepareMonitored(monitor: Monitor, call: ActionCall, key: string | undefined): Ready | Promise<Ready> {
    return monitor.action(call, () => this.#prepare(call, key));
  }

  #prepare(call: ActionCall, key: string | undefined): Ready | Promise<Ready> {
    if (key === undefined) return this.actions.prepare(call);
    return this.#prepareOnce(call, key).catch((error) => () => this.actions.failure(call, error));
  }

  async #prepareOnce(call: ActionCall, given: string): Promise<Ready> {
    const { name, limits } = this.context;
    if (typeof given !== "string" || given === "") {
      throw badRequest("An idempotency key must be a string that is not empty");
    }
    if (exceeds(given, limits.keyBytes)) {
      throw overLimit("The idempotency key", limits.keyBytes, "key_too_long");
    }
    const key = JSON.stringify([call.user?.id ?? null, given]);
    // A stored outcome is returned even if the app no longer has the action, so only a new key looks it up.
    const stored = this.#stored(key, call);
    const declared = stored ? undefined : this.actions.resolve(call);
    const action = declared?.key ?? canonicalKey(call.action);
    const depth = stored ? Math.max(limits.depth, EARLIER_DEPTH) : limits.depth;
    const [fingerprint, actionId] = await Promise.all([
      digest([action, toJson(call.params ?? null, depth)]),
      digest([name, key]),
    ]);
    const known = stored ?? this.batches.state.results.get(key);
    const ready = known ? undefined : await this.#join(key + fingerprint, { ...call, actionId });
    return () => this.#finish(call, key, { fingerprint, internal: declared?.rule.internal }, ready);
  }

  /** Server code shares its keys with clients, who must not see the outcome of an internal action. */
  #stored(key: string, { action, trusted }: ActionCall): ResultRecord | undefined {
    const stored = this.batches.state.results.get(key);
    if (!stored || trusted) return stored;
    // @backcompat 0.2.0: its results do not say whether the action was internal.
    const internal = stored.internal ??
      this.context.definition.actions.match(canonicalKey(action))?.rule.internal;
    return internal ? undefined : stored;
  }

  #join(run: string, call: ActionCall): Promise<Ready> {
    let preparing = this.#preparing.get(run);
    if (!preparing) {
      preparing = Promise.resolve(this.actions.prepare(call)).finally(() => this.#preparing.delete(run));
      this.#preparing.set(run, preparing);
    }
    return preparing;
  }

  #finish(call: ActionCall, key: string, { fingerprint, internal }: KeyUse, ready?: Ready): ActionOutcome {
    const fail = (code: string, message: string): ActionOutcome =>
      this.actions.failure(call, new UplinkError(code, message));
    const stored = this.batches.state.results.get(key);
    if (stored?.fingerprint === fingerprint) {
      this.context.monitor?.repeated();
      return fromStored(stored.outcome);
    }
    if (stored) return fail("idempotency_conflict", "The key was used for another action or params");
    if (!ready) return fail("outcome_unknown", "The key has just expired");
    const outcome = ready();
    // An error that invites a retry is not stored, so that the retry runs the action.
    if (!outcome.ok && outcome.error.retry) return outcome;
    const expires = Math.ceil(this.context.clock.steady() + this.context.limits.sessionMs);
    this.batches.state.results.put(key, { fingerprint, internal, outcome: outcome.json, expires });
    return outcome;
  }
}

async function digest(value: unknown): Promise<string> {
  const hash = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(JSON.stringify(value)));
  return toBase64(new Uint8Array(hash, 0, 18));
}
