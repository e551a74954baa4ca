import type { Json } from "../../../../protocol/json.ts";
import { digestOf } from "../../../common/digest.ts";
import { diffMember } from "../sources/updates.ts";
import type { Position } from "./position.ts";

/** One value that followers have been shown. */
interface Published extends Omit<Position, "round"> {
  value: Json;
}

const MAX_VALUES = 32;
/** For all the values together, as if they shared nothing. The last two are kept whatever their size. */
const MAX_SIZE = 512 * 1024;

/** The last few values of one key, and the change from each to the latest, which is encoded once. */
export class FeedHistory {
  readonly #kept: Published[] = [];
  readonly #changes = new Map<Published, string>();
  #text = "";

  get latest(): Published | undefined {
    return this.#kept.at(-1);
  }

  /** The length of the latest value as JSON. */
  get size(): number {
    return this.#text.length;
  }

  /** About what the history holds in memory, in characters. */
  get weight(): number {
    return (this.#kept.length + 1) * this.size;
  }

  /** Ignores a value that equals the latest. */
  add(epoch: string, version: number, value: Json): void {
    const sameEpoch = this.latest?.epoch === epoch;
    if (sameEpoch && this.latest!.value === value) return;
    const text = JSON.stringify(value);
    if (sameEpoch && text === this.#text) return;
    this.#text = text;
    this.#changes.clear();
    this.#kept.push({ epoch, version, digest: digestOf(text), value });
    const most = Math.max(2, Math.min(MAX_VALUES, Math.floor(MAX_SIZE / text.length)));
    this.#kept.splice(0, this.#kept.length - most);
  }

  /** The member of a reply that takes a follower who holds `digest` to the latest value. */
  changeFrom(digest: string | undefined): string {
    const base = this.#kept.findLast((published) => published.digest === digest);
    const snapshot = `"value":${this.#text}`;
    if (!base) return snapshot;
    if (!this.#changes.has(base)) {
      const latest = { value: this.latest!.value, size: this.size };
      // Anyone can ask from any position, so the patch must not name what has been removed.
      this.#changes.set(base, diffMember(base.value, latest, { splice: true, net: true }) ?? snapshot);
    }
    return this.#changes.get(base)!;
  }
}
