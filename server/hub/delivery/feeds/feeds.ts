import { isView, type ReadRule, type Resolved, type ViewRule } from "../../../app/definition.ts";
import { resolvePublic } from "../../../app/public.ts";
import { retryable, shuttingDown } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { Engine } from "../../engine/engine.ts";
import { Dependents, Reads } from "../../engine/reads.ts";
import type { ChangeSet } from "../../storage/stored_kind.ts";
import { runView } from "../sources/view_run.ts";
import { Feed, type Sighting } from "./feed.ts";
import { parsePosition } from "./position.ts";

/** A request counts once more toward `limits.followers` for each of these in its value: it may be sent all. */
const SIZE_PER_SEAT = 32 * 1024;
/** What is kept of the feeds that nobody waits on just now. */
const MAX_RESTING = 256;
const MAX_RESTING_WEIGHT = 2 * 1024 * 1024;

/** The public keys that are being followed. They have no sessions, and nothing of them is stored. */
export class Feeds {
  readonly #feeds = new Map<string, Feed>();
  readonly #watched = new Dependents<Feed>();
  /** The keys of idle feeds, the longest idle first, each with its weight. */
  readonly #resting = new Map<string, number>();
  #restingWeight = 0;
  #seats = 0;
  #closed = false;

  constructor(
    private readonly context: Context,
    private readonly engine: Pick<Engine, "batches" | "reader">,
  ) {}

  /** Resolves to a `FeedReply` as JSON. */
  async follow(name: string, after: string): Promise<string> {
    const { definition, limits: { followers } } = this.context;
    const target = resolvePublic(definition, name);
    const { key } = target;
    const position = parsePosition(after);
    if (this.#closed) throw shuttingDown();
    if (this.#seats >= followers) {
      const problem = `The hub holds the requests of ${followers} followers. Put a cache in front of it`;
      throw retryable("too_many_connections", problem);
    }
    const feed = this.#open(target);
    const seats = 1 + Math.floor(feed.editions.size / SIZE_PER_SEAT);
    this.#seats += seats;
    try {
      return await feed.ask(position);
    } finally {
      this.#seats -= seats;
      if (feed.idle && this.#feeds.get(key) === feed) this.#rest(key, feed.editions.weight);
    }
  }

  committed(changes: ChangeSet): void {
    for (const feed of this.#watched.affected(changes)) feed.invalidate();
  }

  /** The state has been replaced. */
  invalidate(): void {
    for (const feed of this.#feeds.values()) feed.invalidate();
  }

  close(): void {
    this.#closed = true;
    for (const feed of this.#feeds.values()) feed.fail(shuttingDown());
  }

  #open(target: Resolved<ReadRule>): Feed {
    const { key } = target;
    this.#wake(key);
    const known = this.#feeds.get(key);
    if (known) return known;
    const feed = new Feed(this.context, key, () => this.#look(target));
    this.#feeds.set(key, feed);
    return feed;
  }

  async #look(target: Resolved<ReadRule>): Promise<Sighting> {
    const { reader, batches } = this.engine;
    try {
      const found = isView(target) ? this.#compute(target) : this.#read(target.key);
      return { value: found.value, version: found.version, epoch: reader.epoch, seq: reader.seq };
    } finally {
      await batches.durable();
    }
  }

  #read(key: string): Pick<Sighting, "value" | "version"> {
    const { reader } = this.engine;
    const reads = new Reads(reader);
    reads.get(key);
    this.#watch(key, reads);
    return reader.read(reader.resolve(key));
  }

  #compute(view: Resolved<ViewRule>): Pick<Sighting, "value" | "version"> {
    const { reader } = this.engine;
    const { reads, outcome } = runView(this.context, reader, view, undefined);
    if ("error" in outcome) throw outcome.error;
    this.#watch(view.key, reads);
    return { value: outcome.value, version: reader.seq };
  }

  #watch(key: string, reads: Reads): void {
    const feed = this.#feeds.get(key);
    if (feed) this.#watched.set(feed, reads);
  }

  #wake(key: string): void {
    this.#restingWeight -= this.#resting.get(key) ?? 0;
    this.#resting.delete(key);
  }

  /** The last to rest stays whatever it weighs, as its crowd is about to ask again. */
  #rest(key: string, weight: number): void {
    this.#wake(key);
    for (const oldest of this.#resting.keys()) {
      if (this.#resting.size < MAX_RESTING && this.#restingWeight <= MAX_RESTING_WEIGHT) break;
      this.#wake(oldest);
      this.#watched.delete(this.#feeds.get(oldest)!);
      this.#feeds.delete(oldest);
    }
    this.#resting.set(key, weight);
    this.#restingWeight += weight;
  }
}
