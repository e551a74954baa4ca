import { diff } from "../../../../protocol/diff.ts";
import type { Json } from "../../../../protocol/json.ts";
import { digestOf } from "../../../common/digest.ts";
import { netPatch } from "../../values/net_patch.ts";
import type { Position } from "./position.ts";

/** One value that followers have been shown. */
export interface Edition extends Omit<Position, "round"> {
  value: Json;
}

const MAX_EDITIONS = 32;
/** For all of them together, as if they shared nothing. The last two are kept whatever their size. */
const MAX_SIZE = 512 * 1024;

/** The last few editions of one key, and the ways from them to the latest, each encoded once. */
export class Editions {
  readonly #kept: Edition[] = [];
  readonly #changes = new Map<Edition, string>();
  #text = "";

  get latest(): Edition | undefined {
    return this.#kept.at(-1);
  }

  /** Of the latest, as JSON. */
  get size(): number {
    return this.#text.length;
  }

  /** About what all of this holds in memory, in characters. */
  get weight(): number {
    return (this.#kept.length + 1) * this.size;
  }

  /** An equal value is no news, and makes no edition. */
  add(epoch: string, version: number, value: Json): void {
    const sameEpoch = this.latest?.epoch === epoch;
    if (sameEpoch && this.latest!.value === value) return;
    const text = JSON.stringify(value);
    if (sameEpoch && text === this.#text) return;
    this.#text = text;
    this.#changes.clear();
    this.#kept.push({ epoch, version, digest: digestOf(text), value });
    const room = Math.max(2, Math.min(MAX_EDITIONS, Math.floor(MAX_SIZE / text.length)));
    this.#kept.splice(0, this.#kept.length - room);
  }

  /** The member of a reply that takes whoever holds `digest` to the latest edition. */
  changeFrom(digest: string | undefined): string {
    const base = this.#kept.findLast((edition) => edition.digest === digest);
    if (!base) return this.#snapshot();
    let change = this.#changes.get(base);
    if (change === undefined) this.#changes.set(base, change = this.#patch(base) ?? this.#snapshot());
    return change;
  }

  #snapshot(): string {
    return `"value":${this.#text}`;
  }

  /** Nothing if the value is the shorter. */
  #patch(base: Edition): string | undefined {
    const { value } = this.latest!;
    if (base.value === value) return '"diff":[]';
    const { patch } = diff(base.value, value, Infinity, { splice: true });
    // Anyone can ask for any position, and of a direct patch only a removal names what is gone.
    const text = JSON.stringify(patch.some(({ op }) => op === "remove") ? netPatch(patch, value) : patch);
    return text.length < this.size ? `"diff":${text}` : undefined;
  }
}
