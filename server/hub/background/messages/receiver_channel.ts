import { fromWire, UplinkError } from "../../../../protocol/errors.ts";
import { withDeadline } from "../../../common/clock.ts";
import { retryable } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { StateView } from "../../engine/group_commit.ts";
import type { Host } from "../../engine/host.ts";
import type { Message } from "../../kinds/schedule/hub_messages.ts";
import type { Outcomes } from "../schedule/outcomes.ts";
import { type Acknowledgement, MESSAGE_TTL_MS, type MessageBatch, shortEpoch } from "./message_batch.ts";

export type SenderView = StateView<"outbox" | "schedule" | "epoch" | "destroyed", "durable" | "requestFlush">;

const MAX_BATCH = { count: 500, size: 1024 * 1024 };
const CALL_MS = 30_000;

/**
 * The calls to one other hub, one at a time. A new epoch of the receiver has no received offsets, so each
 * message is addressed to an epoch. If that epoch has ended, the messages it may have run fail, and the rest
 * are sent on.
 */
export class ReceiverChannel {
  /** Messages up to the number `maybeTaken` may have arrived, though no acknowledgement is stored. */
  constructor(
    private readonly context: Context,
    private readonly batches: SenderView,
    private readonly host: Pick<Host, "callHub">,
    private readonly outcomes: Outcomes,
    readonly hub: string,
    private maybeTaken: number,
  ) {}

  /** Makes one call, and resolves when its result is durable. "wait" asks for a back-off before the next. */
  async call(): Promise<"wait" | void> {
    const { hub, batches, context: { name, build, clock } } = this;
    const { outbox, destroyed } = batches.state;
    const epoch = shortEpoch(batches.state.epoch);
    const oldest = outbox.oldest(hub, MAX_BATCH);
    if (oldest.length === 0) return await batches.durable();
    const firstUnexpired = oldest.findIndex(({ time }) => time + MESSAGE_TTL_MS >= clock.now());
    if (firstUnexpired !== 0) {
      const expired = firstUnexpired < 0 ? oldest : oldest.slice(0, firstUnexpired);
      this.#abandon(expired, "did not answer for 30 days");
      return await batches.durable();
    }
    const to = outbox.queue(hub)!.epoch;
    const messages = to === undefined ? [] : oldest;
    const sent: MessageBatch = {
      from: { hub: name, epoch, ending: destroyed || undefined, build },
      to,
      messages,
    };
    const { maybeTaken } = this;
    this.maybeTaken = Math.max(maybeTaken, messages.at(-1)?.number ?? 0);
    const timedOut = (): UplinkError => retryable("timeout", `The hub ${JSON.stringify(hub)} did not answer`);
    const answer = await withDeadline(clock, this.host.callHub(hub, "deliver", [sent]), CALL_MS, timedOut);
    // A refusal, or an answer from another epoch, means that this call has had no effect.
    if ("error" in answer) {
      this.maybeTaken = maybeTaken;
      throw fromWire(answer.error);
    }
    const acknowledgement = answer.value as Acknowledgement;
    if (acknowledgement.epoch === to) return await this.#acknowledged(messages, acknowledgement, maybeTaken);
    this.maybeTaken = maybeTaken;
    batches.state.outbox.changeQueue(hub, {
      epoch: to ? undefined : acknowledgement.epoch,
      failures: undefined,
    });
    this.#abandon(messages.filter(({ number }) => number <= maybeTaken), "was destroyed or replaced");
    await batches.durable();
    this.maybeTaken = 0;
  }

  /** Messages that the receiver did not accept were not delivered by this call, so `maybeTaken` is restored. */
  async #acknowledged(
    messages: Message[],
    { taken, held }: Acknowledgement,
    maybeTaken: number,
  ): Promise<"wait" | void> {
    const done = messages.filter(({ number }) => number <= taken);
    this.batches.state.outbox.delete(this.hub, done, this.context.clock.now());
    await this.batches.durable();
    this.maybeTaken = done.length === messages.length ? 0 : maybeTaken;
    if (done.length > 0) return;
    // The receiver reports each failed attempt itself.
    if (held === "retrying") return "wait";
    if (held === "build") {
      const problem = `runs another build, which cannot run "${messages[0].name}"`;
      const next = "The message waits for the deploy to end";
      throw retryable("unavailable", `The hub ${JSON.stringify(this.hub)} ${problem}. ${next}`);
    }
    const problem = held
      ? "has too many failed messages from this hub, and takes more once they are retried or cancelled"
      : "has no room in its schedule";
    throw retryable("schedule_full", `The hub ${JSON.stringify(this.hub)} ${problem}`);
  }

  /** The messages become failed entries, which server code may retry. */
  #abandon(messages: Message[], what: string): void {
    const { hub } = this;
    const { outbox, schedule } = this.batches.state;
    const now = this.context.clock.now();
    const problem = `The hub ${JSON.stringify(hub)} ${what}, and may or may not have taken the message`;
    outbox.delete(hub, messages, now);
    for (const message of messages) {
      const entry = schedule.add({ ...message, hub }, now);
      this.outcomes.giveUp(entry, new UplinkError("outcome_unknown", problem));
    }
  }
}
