import type { Readable } from "../../../app/readable.ts";
import { notFollowableYet, retryable, shuttingDown } from "../../../common/errors.ts";
import type { Context } from "../../engine/context.ts";
import type { Engine } from "../../engine/engine.ts";
import { Dependents } from "../../engine/read_tracker.ts";
import type { ChangeSet } from "../../storage/stored_kind.ts";
import type { Sources } from "../sources/sources.ts";
import { Feed, type FeedReading } from "./feed.ts";
import { parsePosition } from "./position.ts";

/** A request may be sent the whole value, so it counts as one more follower for each this many characters. */
const SIZE_PER_FOLLOWER = 32 * 1024;
/** The limits for idle feeds, which no request waits on. */
const MAX_IDLE = 256;
const MAX_IDLE_WEIGHT = 2 * 1024 * 1024;

/** The public keys that are being followed. Followers have no sessions, and nothing about them is stored. */
export class Feeds {
  readonly #feeds = new Map<string, Feed>();
  readonly #dependents = new Dependents<Feed>();
  /** The feeds whose source does not say what it read, so that any commit may change them. */
  readonly #opaque = new Set<Feed>();
  /** The keys of idle feeds, the longest idle first, each with its weight. */
  readonly #idle = new Map<string, number>();
  #idleWeight = 0;
  #followers = 0;
  #closed = false;

  constructor(
    private readonly context: Context,
    private readonly engine: Pick<Engine, "batches" | "reader">,
    private readonly sources: Sources,
  ) {}

  /** Resolves to a `FeedReply` as JSON. The route has already found `key` to be public, by its own build. */
  async follow(key: string, after: string): Promise<string> {
    const { definition, limits: { followers } } = this.context;
    const target = definition.find(definition.stores, key);
    if (!target?.rule.public) throw notFollowableYet(key);
    const position = parsePosition(after);
    if (this.#closed) throw shuttingDown();
    if (this.#followers >= followers) {
      const problem = `The hub holds the requests of ${followers} followers. Put a cache in front of it`;
      throw retryable("too_many_connections", problem);
    }
    const feed = this.#open(target);
    const count = 1 + Math.floor(feed.history.size / SIZE_PER_FOLLOWER);
    this.#followers += count;
    try {
      return await feed.ask(position);
    } finally {
      this.#followers -= count;
      if (feed.idle && this.#feeds.get(key) === feed) this.#addIdle(key, feed.history.weight);
    }
  }

  committed(changes: ChangeSet): void {
    for (const feed of this.#dependents.affected(changes)) feed.invalidate();
    for (const feed of this.#opaque) feed.invalidate();
  }

  /** The state has been replaced. */
  invalidate(): void {
    for (const feed of this.#feeds.values()) feed.invalidate();
  }

  close(): void {
    this.#closed = true;
    for (const feed of this.#feeds.values()) feed.fail(shuttingDown());
  }

  #open(target: Readable): Feed {
    const { key } = target;
    this.#removeIdle(key);
    const feed = this.#feeds.get(key) ?? new Feed(this.context, key, () => this.#read(target));
    this.#feeds.set(key, feed);
    return feed;
  }

  #read(target: Readable): Promise<FeedReading> {
    const { reader, batches } = this.engine;
    return batches.whenDurable(() => {
      const { value, version, reads } = this.sources.of(target).read(target, undefined, true);
      const feed = this.#feeds.get(target.key);
      if (feed && reads) this.#dependents.set(feed, reads);
      else if (feed) this.#opaque.add(feed);
      return { value, version, epoch: reader.epoch, seq: reader.seq };
    });
  }

  #removeIdle(key: string): void {
    this.#idleWeight -= this.#idle.get(key) ?? 0;
    this.#idle.delete(key);
  }

  /** Evicts the longest idle feeds. This one always stays, as its followers will soon ask again. */
  #addIdle(key: string, weight: number): void {
    this.#removeIdle(key);
    for (const oldest of this.#idle.keys()) {
      if (this.#idle.size < MAX_IDLE && this.#idleWeight <= MAX_IDLE_WEIGHT) break;
      const evicted = this.#feeds.get(oldest)!;
      this.#removeIdle(oldest);
      this.#dependents.delete(evicted);
      this.#opaque.delete(evicted);
      this.#feeds.delete(oldest);
    }
    this.#idle.set(key, weight);
    this.#idleWeight += weight;
  }
}
