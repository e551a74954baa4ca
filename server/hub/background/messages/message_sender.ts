import { backOff } from "../../../../protocol/back_off.ts";
import type { Context } from "../../engine/context.ts";
import type { StateView } from "../../engine/group_commit.ts";
import type { Host } from "../../engine/host.ts";
import type { Outcomes } from "../schedule/outcomes.ts";
import { ReceiverChannel } from "./receiver_channel.ts";

const CALLS_AT_ONCE = 64;
const MAX_BACK_OFF_MS = 30_000;

/** Works off the outbox: each hub's messages in order, and no hub held up by another that is down. */
export class MessageSender {
  /** Every hub that has messages. Each is ready, resting, or in a call. */
  readonly #hubs = new Set<string>();
  readonly #ready = new Set<ReceiverChannel>();
  readonly #resting = new Map<ReceiverChannel, number>();
  #restEnds = Infinity;
  #calls = 0;
  #dropped = false;

  constructor(
    private readonly context: Context,
    private readonly batches: StateView<
      "outbox" | "schedule" | "epoch" | "destroyed",
      "durable" | "requestFlush"
    >,
    private readonly host: Pick<Host, "callHub">,
    private readonly outcomes: Outcomes,
  ) {}

  get busy(): boolean {
    return this.#calls > 0;
  }

  /** When a call can be made, by the steady clock. */
  get dueAt(): number {
    if (this.#calls >= CALLS_AT_ONCE) return Infinity;
    return this.#ready.size > 0 || this.batches.state.outbox.hasOpened ? 0 : this.#restEnds;
  }

  run(): void {
    const { outbox } = this.batches.state;
    for (const hub of outbox.hasOpened ? outbox.takeOpened() : []) {
      if (this.#hubs.has(hub)) continue;
      this.#hubs.add(hub);
      this.#ready.add(
        new ReceiverChannel(this.context, this.batches, this.host, this.outcomes, hub, outbox.inherited),
      );
    }
    this.#wake(this.context.clock.steady());
    for (const exchange of this.#ready) {
      if (this.#calls >= CALLS_AT_ONCE) return;
      this.#ready.delete(exchange);
      if (outbox.queue(exchange.hub)) this.#call(exchange);
      else this.#hubs.delete(exchange.hub);
    }
  }

  drop(): void {
    this.#dropped = true;
  }

  #wake(now: number): void {
    if (now < this.#restEnds) return;
    this.#restEnds = Infinity;
    for (const [exchange, until] of this.#resting) {
      if (until > now) this.#restEnds = Math.min(this.#restEnds, until);
      else if (this.#resting.delete(exchange)) this.#ready.add(exchange);
    }
  }

  async #call(exchange: ReceiverChannel): Promise<void> {
    this.#calls++;
    try {
      if (await exchange.call() === "wait") this.#rest(exchange);
      else if (this.batches.state.outbox.queue(exchange.hub)) this.#ready.add(exchange);
      else this.#hubs.delete(exchange.hub);
    } catch (error) {
      if (!this.#dropped) {
        this.context.report(error, `sending to the hub ${JSON.stringify(exchange.hub)}`);
        this.#rest(exchange);
      }
    }
    this.#calls--;
    if (!this.#dropped) this.batches.requestFlush();
  }

  #rest(exchange: ReceiverChannel): void {
    const { clock, limits } = this.context;
    const wait = backOff(this.#countFailure(exchange.hub), limits.retryMs, MAX_BACK_OFF_MS);
    const until = clock.steady() + wait;
    this.#resting.set(exchange, until);
    this.#restEnds = Math.min(this.#restEnds, until);
  }

  /** The count is stored, as a hub that only waits does not stay in memory. */
  #countFailure(hub: string): number {
    try {
      const { outbox } = this.batches.state;
      const line = outbox.queue(hub);
      const failures = (line?.failures ?? 0) + 1;
      if (line) outbox.changeQueue(hub, { failures });
      return failures;
    } catch {
      // The state cannot be loaded, which the next turn reports.
      return Infinity;
    }
  }
}
