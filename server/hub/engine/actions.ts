import { UplinkError } from "../../../protocol/errors.ts";
import { isContainer, type Json, type Path, toJson } from "../../../protocol/json.ts";
import { share } from "../../../protocol/patch.ts";
import { pack, unpackUntrusted } from "../../../protocol/payload.ts";
import type { ActionRule, Resolved } from "../../app/definition.ts";
import { refusePromise, validate } from "../../app/schema.ts";
import type { MiddlewareContext } from "../../app/types.ts";
import { withDeadline } from "../../common/clock.ts";
import { exceeds } from "../../common/text.ts";
import { ReadValues } from "../values/read_values.ts";
import type { GroupCommit } from "./group_commit.ts";
import type { Context } from "./context.ts";
import { optimisticIdError, optimisticIdsIn } from "../kinds/lists/optimistic_ids.ts";
import type { Reader } from "./reader.ts";
import type { Caller, Subject, Transactions } from "./transaction.ts";

export interface ActionCall extends Caller {
  action: string;
  params?: Json;
  bytes?: Path[];
  /** Whether it comes from the server's own code, to which internal actions exist. */
  trusted?: boolean;
  /** For a caller inside the hub. It is given what was thrown, which is then neither reported nor the outcome. */
  caught?(error: unknown): void;
  /** For the same. Told if a write failed while the action waited to prepare, which is no fault of its own. */
  undone?(error: unknown): void;
}

/**
 * Runs the handler, if the action got that far, and returns the outcome as the members of a JSON object.
 * The caller records that outcome in the same turn, so that it commits together with the effects.
 */
export type Ready = () => string;

type Action = Resolved<ActionRule> & Pick<Subject, "reads">;

const NO_VARIABLES = Object.freeze({});

/** The life of one action, whoever sent it: check, prepare, then commit with its outcome. */
export class Actions {
  constructor(
    private readonly context: Context,
    private readonly batches: Pick<GroupCommit, "state" | "durable">,
    private readonly reader: Reader,
    private readonly transactions: Transactions,
  ) {}

  resolve({ action: name, trusted }: ActionCall): Action {
    const { definition } = this.context;
    const action = definition.resolve(definition.actions, name);
    if (trusted || !action.rule.internal) return action;
    throw definition.notFound(definition.actions, action.key);
  }

  /** Does all that comes before the transaction. Stays synchronous unless the app makes it wait. */
  prepare(call: ActionCall): Ready | Promise<Ready> {
    const { clock, limits } = this.context;
    try {
      let action = this.resolve(call);
      if (action.rule.middleware.length > 0 || action.rule.prepare) {
        action = { key: action.key, rule: action.rule, params: action.params, reads: new ReadValues() };
      }
      // Before the schema too, so that a stranger learns nothing from it and causes no I/O.
      const variables = this.#runMiddleware(call, action);
      const params = call.params === undefined ? undefined : toJson(call.params, limits.depth);
      const input = validate(
        action.rule.input,
        unpackUntrusted(params, call.bytes),
        `the action "${action.key}"`,
      );
      if (!action.rule.prepare && !(input instanceof Promise)) {
        const { seq } = this.reader;
        return () => this.#commit(call, action, this.reader.seq === seq ? variables : undefined, input);
      }
      const abort = new AbortController();
      return withDeadline(
        clock,
        this.#await(call, action, variables, input, abort.signal),
        limits.prepareMs,
        () => {
          abort.abort(new UplinkError("prepare_timeout", `Preparing "${action.key}" took too long`));
          return abort.signal.reason;
        },
      ).catch((error) => () => this.#fail(call, error, call.action));
    } catch (error) {
      return () => this.#fail(call, error, call.action);
    }
  }

  failure(error: unknown, action: string): string {
    return `"error":${JSON.stringify(this.context.expose(error, `the action ${JSON.stringify(action)}`))}`;
  }

  #fail({ caught }: ActionCall, error: unknown, action: string): string {
    if (!caught) return this.failure(error, action);
    caught(error);
    return "";
  }

  async #await(
    call: ActionCall,
    action: Action,
    variables: object,
    pendingInput: unknown,
    signal: AbortSignal,
  ): Promise<Ready> {
    const input = await pendingInput;
    // `prepare` may act on the outside world, so it starts only once the actions before it are durable.
    try {
      await this.batches.durable();
    } catch (error) {
      call.undone?.(error);
      throw error;
    }
    const { actionId } = call;
    const context = {
      ...this.#surroundings(call, action, variables),
      actionId,
      signal,
      env: this.context.env,
    };
    const preparing = action.rule.prepare?.(context, input);
    this.context.definition.noteWork(preparing);
    const prepared = await preparing;
    return () => this.#commit(call, action, undefined, input, prepared);
  }

  /** `variables` is what the middleware gave, if nothing has been committed since. */
  #commit(
    call: ActionCall,
    action: Action,
    variables: object | undefined,
    input: unknown,
    prepared?: unknown,
  ): string {
    const { key, rule, params, reads } = action;
    const { depth, storeBytes } = this.context.limits;
    const { lists } = this.reader;
    // Scheduled work and tasks have their params from a transaction, and not from a page.
    const fromPage = !call.caught && this.context.definition.lists.declared.length > 0;
    const unmatched = lists.unmatchedIds = fromPage ? optimisticIdsIn(key, call.params) : undefined;
    try {
      return this.transactions.run(call, (tx) => {
        const returned = rule.handler(tx, input, prepared);
        if (unmatched?.size) throw optimisticIdError(unmatched);
        if (returned === undefined) return "";
        refusePromise(returned, `The handler of "${key}"`, 'Do I/O in the action\'s "prepare"');
        const [result, bytes] = pack(returned, depth);
        const outcome = JSON.stringify({ result, bytes }).slice(1, -1);
        if (!exceeds(outcome, storeBytes)) return outcome;
        throw new UplinkError("too_large", `A result is over ${storeBytes} bytes`);
      }, { params, reads, var: variables ?? this.#runMiddleware(call, action) });
    } catch (error) {
      // Whatever the handler made of a missing item, this is the error that names the fix.
      return this.#fail(call, unmatched?.size ? optimisticIdError(unmatched) : error, key);
    } finally {
      lists.unmatchedIds = undefined;
    }
  }

  #runMiddleware(call: ActionCall, action: Action): object {
    let variables: object = NO_VARIABLES;
    for (const middleware of action.rule.middleware) {
      const added = middleware(this.#surroundings(call, action, variables));
      refusePromise(added, `The middleware of "${action.key}"`, 'Do I/O in "authenticate" or "prepare"');
      if (isContainer(added)) variables = { ...variables, ...added };
    }
    return variables;
  }

  #surroundings(
    { user, session }: ActionCall,
    { params, reads }: Action,
    variables: object,
  ): MiddlewareContext {
    const { reader } = this;
    const record = session === undefined ? undefined : this.batches.state.sessions.get(session);
    return {
      hub: this.context.name,
      user,
      params,
      session: record && share(undefined, { id: record.id, data: record.data }),
      var: variables,
      get: (name) => reader.getNoting(name, reads),
      list: (name) => reader.lists.openNoting(name, reads),
    };
  }
}
