import { toJson } from "../../../protocol/json.ts";
import type { NoticeLevel, Outcome } from "../../../protocol/messages.ts";
import { pack, unpack, unpackUntrusted } from "../../../protocol/payload.ts";
import type {
  Arguments,
  Immutable,
  Inside,
  Key,
  KeyIn,
  ParamsOf,
  ResultOf,
  Shaped,
  StoredKey,
  Untyped,
  ValueAt,
} from "../../../protocol/shape.ts";
import { type Definition, fromExposed } from "../../app/definition.ts";
import type { ScheduledEntry, ScheduleOptions, ScheduleQuery, Work } from "../../app/schedule_types.ts";
import type { Audience, Recipients, User } from "../../app/types.ts";
import { badRequest } from "../../common/errors.ts";
import { toRecipientIds } from "../engine/audience.ts";
import type { HubStats } from "../introspection/stats.ts";
import type { Call } from "./calls.ts";
import { type ListHandle, listHandle } from "./list_handle.ts";
import { exportHub, importHub } from "./transfer.ts";

const ASK_TIMEOUT_MS = 10_000;

/** A hub, for server code. No guard applies, and each promise resolves once its change is durable. */
export class HubHandle<A extends Shaped = Untyped> {
  readonly #call: Call;
  readonly #depth: number;
  readonly #definition: Definition;

  constructor(definition: Definition, call: Call) {
    this.#call = call;
    this.#depth = definition.limits.depth;
    this.#definition = definition;
  }

  /** A copy of a store's value, or of a view's value as a guest sees it. */
  async get<K extends KeyIn<A, "stores">>(key: Key<A, "stores", K>): Promise<ValueAt<A, "stores", K>> {
    return JSON.parse((await this.#call("read", key)).text);
  }

  /** Replaces a store's value. Clients get only the difference. */
  async set<K extends KeyIn<A, "stores">>(
    key: StoredKey<A, K>,
    value: Immutable<ValueAt<A, "stores", K>>,
  ): Promise<void> {
    await this.#call("set", key, JSON.stringify(toJson(value, this.#depth)));
  }

  /** A list, to read. */
  list<K extends KeyIn<A, "lists">>(key: Key<A, "lists", K>): ListHandle<ValueAt<A, "lists", K>> {
    return listHandle((query) => this.#call("readList", key, query));
  }

  /** Sends an event to its listeners. */
  async emit<K extends KeyIn<A, "events">>(
    name: Key<A, "events", K>,
    ...[params, audience]: Arguments<ValueAt<A, "eventInputs", K>, Audience>
  ): Promise<void> {
    await this.#call("emit", name, pack(params, this.#depth), audience);
  }

  /** Runs an action, internal or not, as `user` if one is given, and at most once for each `idempotencyKey`. */
  async dispatch<K extends KeyIn<Inside<A>, "actions">>(
    action: Key<Inside<A>, "actions", K>,
    ...[params, options]: Arguments<ParamsOf<Inside<A>, K>, { user?: User; idempotencyKey?: string }>
  ): Promise<ResultOf<Inside<A>, K>> {
    const payload = pack(params, this.#depth);
    const { result, bytes } = toOutcome(
      await this.#call("act", action, payload, options?.user, options?.idempotencyKey, true),
    );
    return unpack(result, bytes) as ResultOf<Inside<A>, K>;
  }

  /** As `tx.schedule`: runs an action exactly once, or a task at least once, now or later. */
  async schedule<K extends KeyIn<Work<A>, "actions">>(
    name: Key<Work<A>, "actions", K>,
    ...[params, options]: Arguments<ParamsOf<Work<A>, K>, ScheduleOptions>
  ): Promise<void> {
    await this.#call("schedule", name, pack(params, this.#depth), options);
  }

  /** Removes an entry from the schedule, and stops its task. Resolves to whether the entry existed. */
  cancel(key: string): Promise<boolean> {
    return this.#call("cancel", key);
  }

  /** A page of the schedule, by time. The last page is an empty one. */
  scheduled(query?: ScheduleQuery): Promise<ScheduledEntry[]> {
    return this.#call("scheduled", query ?? {});
  }

  /** Runs a failed entry again, now. Resolves to whether there was such an entry. */
  retry(key: string): Promise<boolean> {
    return this.#call("retry", key);
  }

  /** Sends a notice to all sessions, or to those chosen. */
  async log(level: NoticeLevel, message: unknown, audience?: Audience): Promise<void> {
    await this.#call("log", level, toJson(message, this.#depth), audience);
  }

  /** Asks one session, whose client has called `answer(client, name, …)`. Waits 10 seconds by default. */
  async ask(
    session: string,
    name: string,
    params?: unknown,
    options?: { timeout?: number },
  ): Promise<unknown> {
    if (typeof session !== "string" || typeof name !== "string") {
      throw badRequest("ask needs a session's id and a question's name");
    }
    const timeout = options?.timeout ?? ASK_TIMEOUT_MS;
    if (typeof timeout !== "number" || Number.isNaN(timeout)) {
      throw badRequest(`"timeout" is ${timeout}. Give a number of milliseconds`);
    }
    const [answer, bytes] = await this.#call("ask", session, name, pack(params, this.#depth), timeout);
    return unpackUntrusted(answer, bytes);
  }

  /**
   * Ends sessions for good or, with `retry`, makes them reconnect and so authenticate again.
   * Resolves to the number of connections closed.
   */
  async disconnect(who: Recipients, options?: { retry?: boolean; message?: string }): Promise<number> {
    const message = options?.message ?? "The server ended the connection";
    return await this.#call("disconnect", toRecipientIds(who), message, !!options?.retry);
  }

  /**
   * Closes all connections with `destroyed`, stops all tasks and erases the hub. Its name can be reused.
   * With `wipe: "later"` it does not wait until the hub's text has been cleared from the disk.
   */
  async destroy(options?: { wipe?: "later" }): Promise<void> {
    const wipe = options?.wipe;
    if (wipe !== undefined && wipe !== "later") throw badRequest('"wipe" must be "later", or be left out');
    await this.#call("destroy", wipe);
  }

  /** All the hub's data as of one commit, for `import` on either host. The hub stays in use meanwhile. */
  export(): ReadableStream<Uint8Array> {
    return exportHub(this.#call);
  }

  /** Replaces all the hub's data with an export's, completely or not at all. Its clients reconnect. */
  import(source: ReadableStream<Uint8Array>): Promise<void> {
    return importHub(this.#call, this.#definition, source);
  }

  /** What the hub holds now. */
  stats(): Promise<HubStats> {
    return this.#call("stats");
  }
}

/** Parses an action's outcome, and throws it if it is an error. */
export function toOutcome(text: string): Outcome {
  const outcome: Outcome = JSON.parse(text);
  if (outcome.error) throw fromExposed(outcome.error);
  return outcome;
}
