import { Actions } from "./actions.ts";
import { DeleteJob, ExpiryJob } from "./cleanup_jobs.ts";
import type { Context } from "./context.ts";
import { type EngineListener, GroupCommit } from "./group_commit.ts";
import type { Host } from "./host.ts";
import { Idempotency } from "./idempotency.ts";
import { ActionQueue, type QueueSession } from "./queue.ts";
import { SessionManager } from "./session_manager.ts";
import { SessionlessActions } from "./sessionless.ts";
import { StateReader } from "./state_reader.ts";
import { Transactions } from "./transaction.ts";

/** The half of a hub that changes and stores its state. It knows no socket. */
export class Engine {
  readonly batches: GroupCommit;
  readonly reader: StateReader;
  readonly transactions: Transactions;
  readonly sessionless: SessionlessActions;
  readonly sessions: SessionManager;
  readonly #actions: Idempotency;

  constructor(private readonly context: Context, host: Host, listener: EngineListener) {
    const batches = this.batches = new GroupCommit(context, host, listener);
    const reader = this.reader = new StateReader(context, batches);
    const transactions = this.transactions = new Transactions(context, batches, reader);
    this.#actions = new Idempotency(context, batches, new Actions(context, batches, reader, transactions));
    this.sessionless = new SessionlessActions(batches, this.#actions);
    this.sessions = new SessionManager(context, batches, transactions);
    batches.addJob(new DeleteJob(context, batches));
    batches.addJob(new ExpiryJob(context, batches, (session) => listener.uses(session)));
  }

  queueFor(session: QueueSession): ActionQueue {
    return new ActionQueue(this.context, this.batches, this.#actions, session);
  }
}
