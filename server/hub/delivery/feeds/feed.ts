import type { Json } from "../../../../protocol/json.ts";
import { fromExposed } from "../../../app/definition.ts";
import type { Timer } from "../../../common/clock.ts";
import { digestOf } from "../../../common/digest.ts";
import { retryable } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import { Editions } from "./feed_history.ts";
import { epochOf, formatPosition, nextPosition, NO_EPOCH, type Position } from "./position.ts";

/** A public value, as of one commit. */
export interface Sighting {
  value: Json;
  /** 0 if it rests on no commit. */
  version: number;
  epoch: string;
  /** The hub's last commit. */
  seq: number;
}

interface Held {
  position: Position | undefined;
  resolve(reply: string): void;
  reject(error: unknown): void;
}

/** Proxies commonly give up after 30 seconds or more. */
const MAX_HOLD_MS = 20_000;
/** The least time between two editions. Faster changes would only string the crowd out over more URLs. */
const PACE_MS = 100;
/** An edition costs the size of its value, so a large one gets longer. */
const CHARACTERS_PER_MS = 4096;

/** One public key: its editions, and the requests that wait for the next. With none, it has no timer. */
export class Feed {
  readonly editions = new Editions();
  readonly #roundMs: number;
  /** So that the rounds of different feeds do not all end at once. */
  readonly #offset: number;
  #held: Held[] = [];
  /** The hub as it was at the last look, unless that failed. */
  #seen: Pick<Sighting, "epoch" | "seq"> | undefined;
  #stale = true;
  #looking = false;
  #nextLookAt = 0;
  #roundEnd: Timer | undefined;

  /** `look` resolves once what it saw is durable. */
  constructor(
    private readonly context: Context,
    key: string,
    private readonly look: () => Promise<Sighting>,
  ) {
    this.#roundMs = Math.min(MAX_HOLD_MS, context.limits.heartbeatMs);
    this.#offset = Number(digestOf(context.name + key).slice(-9)) % this.#roundMs;
  }

  get idle(): boolean {
    return this.#held.length === 0;
  }

  /** Resolves to a `FeedReply` as JSON, once there is news for `position` or its round is over. */
  ask(position: Position | undefined): Promise<string> {
    return new Promise((resolve, reject) => {
      const request = { position, resolve, reject };
      const current = !this.#stale && !this.#looking;
      if (current && this.#answer(request)) return;
      this.#held.push(request);
      this.#plan();
    });
  }

  /** The value may have changed. */
  invalidate(): void {
    this.#stale = true;
    this.#plan();
  }

  fail(error: unknown): void {
    this.#stale = true;
    this.#seen = undefined;
    for (const request of this.#held.splice(0)) request.reject(error);
    this.#plan();
  }

  get #time(): number {
    return this.context.clock.now() + this.#offset;
  }

  #plan(): void {
    const { clock } = this.context;
    if (this.idle) {
      this.#roundEnd?.cancel();
      this.#roundEnd = undefined;
      return;
    }
    this.#roundEnd ??= clock.after(this.#roundMs - this.#time % this.#roundMs, () => {
      this.#roundEnd = undefined;
      this.#settle();
    });
    if (!this.#stale || this.#looking) return;
    this.#looking = true;
    // Always by a timer, as a commit that invalidates must not run a view.
    clock.after(Math.max(0, this.#nextLookAt - clock.steady()), () => this.#refresh());
  }

  async #refresh(): Promise<void> {
    this.#stale = false;
    try {
      const { epoch, seq, version, value } = await this.look();
      this.editions.add(version === 0 ? NO_EPOCH : epoch, version, value);
      this.#seen = { epoch, seq };
    } catch (error) {
      // Exposed here, so that it is reported once and not for each request.
      this.fail(fromExposed(this.context.expose(error, "a followed value")));
    }
    this.#nextLookAt = this.context.clock.steady() +
      Math.max(PACE_MS, this.editions.size / CHARACTERS_PER_MS);
    this.#looking = false;
    this.#settle();
  }

  #settle(): void {
    // A look that is on its way settles them, with fresher news.
    if (this.#seen && !this.#looking) this.#held = this.#held.filter((request) => !this.#answer(request));
    this.#plan();
  }

  /** Returns false if the request has to wait. */
  #answer({ position, resolve, reject }: Held): boolean {
    const latest = this.editions.latest!;
    const round = Math.floor(this.#time / this.#roundMs);
    // Not by the version: a view gets a new one whenever its feed is made anew.
    if (
      position?.digest === latest.digest && epochOf(position) === latest.epoch && position.round === round
    ) {
      return false;
    }
    // Ahead of the hub is either a follower from before a restored backup, or a guess at the crowd's next URL.
    // Going back must not be cached under a URL that the crowd may yet come to, so its round has to be over.
    if (position && position.epoch === this.#seen!.epoch && position.version > this.#seen!.seq) {
      if (position.round === round) return false;
      if (position.round > round) {
        reject(retryable("unavailable", "The hub has not come to that position"));
        return true;
      }
    }
    const after = position ? formatPosition(position) : "";
    const next = formatPosition(nextPosition(position, latest, round));
    resolve(`{"after":"${after}","next":"${next}",${this.editions.changeFrom(position?.digest)}}`);
    return true;
  }
}
