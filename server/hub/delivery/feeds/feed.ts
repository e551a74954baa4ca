import { fromExposed } from "../../../app/definition.ts";
import type { Timer } from "../../../common/clock.ts";
import { digestOf } from "../../../common/digest.ts";
import { retryable } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { Reading } from "../sources/source.ts";
import { FeedHistory } from "./feed_history.ts";
import { epochOf, formatPosition, nextPosition, NO_EPOCH, type Position } from "./position.ts";

/** A public value, with the hub's epoch and last commit when it was read. */
export type FeedReading = Pick<Reading, "value" | "version"> & { epoch: string; seq: number };

interface HeldRequest {
  position: Position | undefined;
  resolve(reply: string): void;
  reject(error: unknown): void;
}

/** A cache may wait only 15 seconds for a reply's first byte, as Fastly does. */
const MAX_HOLD_MS = 12_000;
/** The least time between two values. Faster changes would only spread the followers over more URLs. */
const PACE_MS = 100;
/** Publishing a value costs its size, so the pause after a large one is longer. */
const CHARACTERS_PER_MS = 4096;

/** One public key: its recent values, and the requests that wait for the next. Idle, it has no timer. */
export class Feed {
  readonly history = new FeedHistory();
  readonly #roundMs: number;
  /** So that the rounds of different feeds do not all end at once. */
  readonly #offset: number;
  #held: HeldRequest[] = [];
  /** Where the hub was at the last read, unless that read failed. */
  #lastRead: Pick<FeedReading, "epoch" | "seq"> | undefined;
  #stale = true;
  #reading = false;
  #nextReadAt = 0;
  #roundEnd: Timer | undefined;

  /** `read` resolves once the value is durable. */
  constructor(
    private readonly context: Context,
    key: string,
    private readonly read: () => Promise<FeedReading>,
  ) {
    this.#roundMs = Math.min(MAX_HOLD_MS, context.limits.heartbeatMs);
    this.#offset = Number(digestOf(context.name + key).slice(-9)) % this.#roundMs;
  }

  get idle(): boolean {
    return this.#held.length === 0;
  }

  /** Resolves to a `FeedReply` as JSON, once the value differs from `position`'s or the round is over. */
  ask(position: Position | undefined): Promise<string> {
    return new Promise((resolve, reject) => {
      const request = { position, resolve, reject };
      const current = !this.#stale && !this.#reading;
      if (current && this.#answer(request)) return;
      this.#held.push(request);
      this.#setTimers();
    });
  }

  /** The value may have changed. */
  invalidate(): void {
    this.#stale = true;
    this.#setTimers();
  }

  fail(error: unknown): void {
    this.#stale = true;
    this.#lastRead = undefined;
    for (const request of this.#held.splice(0)) request.reject(error);
    this.#setTimers();
  }

  get #time(): number {
    return this.context.clock.now() + this.#offset;
  }

  #setTimers(): void {
    const { clock } = this.context;
    if (this.idle) {
      this.#roundEnd?.cancel();
      this.#roundEnd = undefined;
      return;
    }
    this.#roundEnd ??= clock.after(this.#roundMs - this.#time % this.#roundMs, () => {
      this.#roundEnd = undefined;
      this.#answerHeld();
    });
    if (!this.#stale || this.#reading) return;
    this.#reading = true;
    // Always by a timer, as a commit that invalidates must not run a view.
    clock.after(Math.max(0, this.#nextReadAt - clock.steady()), () => this.#refresh());
  }

  async #refresh(): Promise<void> {
    this.#stale = false;
    try {
      const { epoch, seq, version, value } = await this.read();
      this.history.add(version === 0 ? NO_EPOCH : epoch, version, value);
      this.#lastRead = { epoch, seq };
    } catch (error) {
      // Exposed here, so that it is reported once and not for each request.
      this.fail(fromExposed(this.context.expose(error, "a followed value")));
    }
    this.#nextReadAt = this.context.clock.steady() +
      Math.max(PACE_MS, this.history.size / CHARACTERS_PER_MS);
    this.#reading = false;
    this.#answerHeld();
  }

  #answerHeld(): void {
    // A read that is under way will answer the requests, with a newer value.
    if (this.#lastRead && !this.#reading) this.#held = this.#held.filter((request) => !this.#answer(request));
    this.#setTimers();
  }

  /** Returns false if the request has to wait. */
  #answer({ position, resolve, reject }: HeldRequest): boolean {
    const latest = this.history.latest!;
    const round = Math.floor(this.#time / this.#roundMs);
    // Versions are not compared, as a view gets a new version whenever its feed is created.
    const upToDate = position?.digest === latest.digest && epochOf(position) === latest.epoch;
    if (upToDate && position.round === round) return false;
    // A position ahead of the hub is from before a restored backup, or is a guess at the followers' next URL.
    // An older value must not be cached under a URL that they may still reach, so its round has to be over.
    if (position && position.epoch === this.#lastRead!.epoch && position.version > this.#lastRead!.seq) {
      if (position.round === round) return false;
      if (position.round > round) {
        reject(retryable("unavailable", "The hub has not come to that position"));
        return true;
      }
    }
    const after = position ? formatPosition(position) : "";
    const next = formatPosition(nextPosition(position, latest, round));
    resolve(`{"after":"${after}","next":"${next}",${this.history.changeFrom(position?.digest)}}`);
    return true;
  }
}
