import { UplinkError } from "../../../protocol/errors.ts";
import { isContainer, toJson } from "../../../protocol/json.ts";
import { share } from "../../../protocol/patch.ts";
import { pack, unpackUntrusted } from "../../../protocol/payload.ts";
import type { ActionRule, Resolved } from "../../app/definition.ts";
import { refusePromise, validate } from "../../app/schema.ts";
import type { MiddlewareContext } from "../../app/types.ts";
import { withDeadline } from "../../common/clock.ts";
import { overLimit, toUplinkError } from "../../common/errors.ts";
import { exceeds } from "../../common/text.ts";
import { optimisticIdError, optimisticIdsIn } from "../kinds/lists/optimistic_ids.ts";
import { SchemaOutputs } from "../values/schema_outputs.ts";
import { type ActionCall, type ActionOutcome, failure, NO_RESULT, type Ready } from "./action_call.ts";
import type { Context } from "./context.ts";
import type { StateView } from "./group_commit.ts";
import type { StateReader } from "./state_reader.ts";
import type { ActionScope, Transactions } from "./transaction.ts";

type Action = Resolved<ActionRule> & Pick<ActionScope, "outputs">;

const NO_VARIABLES = Object.freeze({});

/** Runs one action, whoever sent it: middleware, validation, `prepare`, and then the transaction. */
export class Actions {
  constructor(
    private readonly context: Context,
    private readonly batches: StateView<"sessions" | "lists", "durable">,
    private readonly reader: StateReader,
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
        action = { key: action.key, rule: action.rule, params: action.params, outputs: new SchemaOutputs() };
      }
      // Before the schema, so that a caller who is refused learns nothing from it and causes no I/O.
      const variables = this.#runMiddleware(call, action);
      const params = call.params === undefined ? undefined : toJson(call.params, limits.depth);
      const given = unpackUntrusted(params, call.bytes);
      const input = validate(action.rule.input, given, `the action "${action.key}"`);
      if (!action.rule.prepare && !(input instanceof Promise)) {
        const { seq } = this.reader;
        return () => this.#commit(call, action, this.reader.seq === seq ? variables : undefined, input);
      }
      const abort = new AbortController();
      const preparing = this.#prepareAsync(call, action, variables, input, abort.signal);
      return withDeadline(clock, preparing, limits.prepareMs, () => {
        abort.abort(new UplinkError("prepare_timeout", `Preparing "${action.key}" took too long`));
        return abort.signal.reason;
      }).catch((error) => () => this.failure(call, error));
    } catch (error) {
      return () => this.failure(call, error);
    }
  }

  failure(call: ActionCall, cause: unknown, action = call.action): ActionOutcome {
    if (!call.background) return failure(this.context.expose(cause, `the action ${JSON.stringify(action)}`));
    return { ok: false, json: "", error: toUplinkError(cause), cause };
  }

  async #prepareAsync(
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
      call.background?.undone(error);
      throw error;
    }
    const { actionId } = call;
    const { env } = this.context;
    const context = { ...this.#middlewareContext(call, action, variables), actionId, signal, env };
    const preparing = action.rule.prepare?.(context, input);
    this.context.definition.reportWork(preparing);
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
  ): ActionOutcome {
    const { key, rule, params, outputs } = action;
    const { depth, storeBytes } = this.context.limits;
    // Only a client has optimistic items. The params of background work come from a transaction or a task.
    const fromClient = !call.background && this.context.definition.lists.declared.length > 0;
    const unmatched = fromClient ? optimisticIdsIn(key, call.params) : undefined;
    try {
      this.batches.state.lists.unmatchedIds = unmatched;
      return this.transactions.run(call, (tx): ActionOutcome => {
        const returned = rule.handler(tx, input, prepared);
        if (unmatched?.size) throw optimisticIdError(unmatched);
        if (returned === undefined) return NO_RESULT;
        refusePromise(returned, `The handler of "${key}"`, 'Do I/O in the action\'s "prepare"');
        const [result, bytes] = pack(returned, depth);
        const json = JSON.stringify({ result, bytes }).slice(1, -1);
        if (!exceeds(json, storeBytes)) return { ok: true, json };
        throw overLimit("A result", storeBytes);
      }, { params, outputs, var: variables ?? this.#runMiddleware(call, action) });
    } catch (error) {
      // The handler may have thrown because the item was missing. This error names the fix.
      return this.failure(call, unmatched?.size ? optimisticIdError(unmatched) : error, key);
    }
  }

  #runMiddleware(call: ActionCall, action: Action): object {
    let variables: object = NO_VARIABLES;
    for (const middleware of action.rule.middleware) {
      const added = middleware(this.#middlewareContext(call, action, variables));
      refusePromise(added, `The middleware of "${action.key}"`, 'Do I/O in "authenticate" or "prepare"');
      if (isContainer(added)) variables = { ...variables, ...added };
    }
    return variables;
  }

  #middlewareContext({ user, session }: ActionCall, action: Action, variables: object): MiddlewareContext {
    const { params, outputs } = action;
    const record = session === undefined ? undefined : this.batches.state.sessions.get(session);
    return {
      hub: this.context.name,
      user,
      params,
      session: record && share(undefined, { id: record.id, data: record.data }),
      var: variables,
      get: (name) => this.reader.get(name, outputs),
      list: (name) => this.reader.lists.open(name, outputs),
    };
  }
}
