import type { Resolved, StoreRule } from "../../../app/definition.ts";
import { ReadTracker } from "../../engine/read_tracker.ts";
import type { StateReader } from "../../engine/state_reader.ts";
import { STORES } from "../../kinds/stores/kind.ts";
import { NOTHING } from "../sessions/backlog.ts";
import type { Subscription } from "../sessions/connection.ts";
import { CURRENT, type Reading, type Source } from "./source.ts";
import type { TurnCache } from "./turn_cache.ts";

/** The stores. Their live updates come with the batch, in `Written.updates`, so this has no `affected`. */
export class StoreSource implements Source {
  constructor(private readonly reader: StateReader, private readonly cache: TurnCache) {}

  read(store: Resolved<StoreRule>, _user: unknown, followed?: boolean): Reading {
    if (!followed) return this.reader.read(store);
    const reads = new ReadTracker(this.reader);
    reads.get(store.key);
    return { ...this.reader.read(store), reads };
  }

  begin({ target }: Subscription, held: unknown): number {
    // Nothing will be sent, so the store need not be loaded.
    if (held === CURRENT) return NOTHING;
    const { version, written } = this.reader.read(target as Resolved<StoreRule>);
    return written && typeof held === "number" && held <= version ? held : NOTHING;
  }

  update({ connection, target, since }: Subscription, known: number): string | undefined {
    const subscriber = { since, splices: connection.splices };
    const encode = (): string | undefined =>
      this.reader.table(STORES).catchUp(target as Resolved<StoreRule>, known, subscriber);
    try {
      return known === NOTHING ? this.cache.share(target.key, encode) : encode();
    } catch (error) {
      // A failure of storage may pass, so the client reconnects and keeps its subscription.
      connection.fail(error);
    }
  }
}
