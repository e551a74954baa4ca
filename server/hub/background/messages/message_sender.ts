import { backOff } from "../../../../protocol/back_off.ts";
import type { Context } from "../../engine/context.ts";
import type { Host } from "../../engine/host.ts";
import type { Outcomes } from "../schedule/outcomes.ts";
import { ReceiverChannel, type SenderView } from "./receiver_channel.ts";

const CALLS_AT_ONCE = 64;
const MAX_BACK_OFF_MS = 30_000;

/** Sends the outbox. Each hub's messages go in order, and a hub that is down delays no other. */
export class MessageSender {
  /** Every hub that has messages. Its channel is ready, backing off, or in a call. */
  readonly #hubs = new Set<string>();
  readonly #ready = new Set<ReceiverChannel>();
  readonly #backingOff = new Map<ReceiverChannel, number>();
  #nextRetryAt = Infinity;
  #calls = 0;
  #dropped = false;

  constructor(
    private readonly context: Context,
    private readonly batches: SenderView,
    private readonly host: Pick<Host, "callHub">,
    private readonly outcomes: Outcomes,
  ) {}

  get busy(): boolean {
    return this.#calls > 0;
  }

  /** When a call can be made, by the steady clock. */
  get dueAt(): number {
    if (this.#calls >= CALLS_AT_ONCE) return Infinity;
    return this.#ready.size > 0 || this.batches.state.outbox.hasNewQueues ? 0 : this.#nextRetryAt;
  }

  run(): void {
    const { context, batches, host, outcomes } = this;
    const { outbox } = batches.state;
    for (const hub of outbox.hasNewQueues ? outbox.takeNewQueues() : []) {
      if (this.#hubs.has(hub)) continue;
      this.#hubs.add(hub);
      this.#ready.add(new ReceiverChannel(context, batches, host, outcomes, hub, outbox.lastBeforeLoad));
    }
    this.#endBackOffs(context.clock.steady());
    for (const channel of this.#ready) {
      if (this.#calls >= CALLS_AT_ONCE) return;
      this.#ready.delete(channel);
      if (outbox.queue(channel.hub)) this.#call(channel);
      else this.#hubs.delete(channel.hub);
    }
  }

  drop(): void {
    this.#dropped = true;
  }

  #endBackOffs(now: number): void {
    if (now < this.#nextRetryAt) return;
    this.#nextRetryAt = Infinity;
    for (const [channel, until] of this.#backingOff) {
      if (until > now) this.#nextRetryAt = Math.min(this.#nextRetryAt, until);
      else if (this.#backingOff.delete(channel)) this.#ready.add(channel);
    }
  }

  async #call(channel: ReceiverChannel): Promise<void> {
    this.#calls++;
    try {
      if (await channel.call() === "wait") this.#backOff(channel);
      else if (this.batches.state.outbox.queue(channel.hub)) this.#ready.add(channel);
      else this.#hubs.delete(channel.hub);
    } catch (error) {
      if (!this.#dropped) {
        this.context.report(error, `sending to the hub ${JSON.stringify(channel.hub)}`);
        this.#backOff(channel);
      }
    }
    this.#calls--;
    if (!this.#dropped) this.batches.requestFlush();
  }

  #backOff(channel: ReceiverChannel): void {
    const { clock, limits } = this.context;
    const wait = backOff(this.#countFailure(channel.hub), limits.retryMs, MAX_BACK_OFF_MS);
    const until = clock.steady() + wait;
    this.#backingOff.set(channel, until);
    this.#nextRetryAt = Math.min(this.#nextRetryAt, until);
  }

  /** The count is stored, since a hub may leave memory while it backs off. */
  #countFailure(hub: string): number {
    try {
      const { outbox } = this.batches.state;
      const queue = outbox.queue(hub);
      const failures = (queue?.failures ?? 0) + 1;
      if (queue) outbox.changeQueue(hub, { failures });
      return failures;
    } catch {
      // The state cannot be loaded, which the next turn reports.
      return Infinity;
    }
  }
}
