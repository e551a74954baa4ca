import type { ActionCall, ActionOutcome, Ready } from "./action_call.ts";
import type { GroupCommit } from "./group_commit.ts";
import type { Idempotency } from "./idempotency.ts";

interface SessionlessCaller {
  idempotencyKey?: string;
  /** Asked right before the handler runs, as the action may have waited. */
  mayCommit?(): boolean;
  /** Called right after the handler, so that what it records is in the same batch as the action's effects. */
  committed(outcome: ActionOutcome): void;
}

/** Runs the actions that have no session: those of requests, of server code, of the schedule and of tasks. */
export class SessionlessActions {
  constructor(
    private readonly batches: Pick<GroupCommit, "full" | "nextBatch">,
    private readonly actions: Idempotency,
  ) {}

  /** Returns a promise only if the action has to wait, for its `prepare` or for a batch with room. */
  run(call: ActionCall, caller: SessionlessCaller): Promise<void> | undefined {
    const ready = this.actions.prepare(call, caller.idempotencyKey);
    if (ready instanceof Promise || this.batches.full) return this.#commitLater(ready, caller);
    commit(ready, caller);
  }

  async #commitLater(preparing: Ready | Promise<Ready>, caller: SessionlessCaller): Promise<void> {
    const ready = await preparing;
    while (this.batches.full) await this.batches.nextBatch();
    commit(ready, caller);
  }
}

function commit(ready: Ready, caller: SessionlessCaller): void {
  if (caller.mayCommit?.() ?? true) caller.committed(ready());
}
