import { diff } from "../../../../protocol/diff.ts";
import type { Update } from "../../../../protocol/messages.ts";
import { type Account, type Holder, type MemoryBudget, weigh } from "../../storage/memory.ts";
import type { SizedValue } from "../../values/staged_value.ts";

/** One value that a view has had. */
export interface Edition {
  /** The commit that it was first seen at, which tells a client nothing that its cursor does not. */
  readonly version: number;
  /** Gone once it has been superseded, or when memory is short. */
  content: SizedValue | undefined;
}

/** The way of one client from the edition that it holds to another. */
export interface Step {
  key: string;
  /** Nothing for a client that has none. */
  held: Edition | undefined;
  /** The version that the client knows `held` by. Nothing if the hub has forgotten that. */
  from: number | undefined;
  version: number;
  splices: boolean;
}

/** What is kept for the others who need the same, in characters. */
const SHARED_SIZE = 8 * 1024 * 1024;

/** The values of a hub's views, and the messages between them. It is a cache: a view can run again. */
export class Editions implements Holder {
  /** The oldest first. */
  readonly #weights = new Map<Edition, number>();
  readonly #superseded: Edition[] = [];
  /** Those of this turn, by the edition that they lead to, the one that they start at, and the rest. */
  readonly #messages = new Map<Edition, Map<Edition | undefined, Map<string, string | undefined>>>();
  #messagesSize = 0;
  #weight = 0;
  #account: Account | undefined;

  constructor(private readonly memory: MemoryBudget) {}

  add(version: number, { value, size }: SizedValue): Edition {
    const edition = { version, content: { value, size } };
    const weight = weigh(value);
    // The budget is only enforced between turns, and one turn may run any number of views.
    this.shrink(this.#weight + weight - this.memory.bytes / 2);
    this.#weights.set(edition, weight);
    this.#weight += weight;
    (this.#account ??= this.memory.open(this)).add(weight);
    return edition;
  }

  /** It stays until the end of the turn, for the patches that start at it. */
  supersede(edition: Edition): void {
    this.#superseded.push(edition);
  }

  drop(edition: Edition): void {
    const weight = this.#weights.get(edition);
    if (weight === undefined) return;
    edition.content = undefined;
    this.#weights.delete(edition);
    this.#weight -= weight;
    this.#account!.add(-weight);
    if (this.#weights.size > 0) return;
    this.#account!.close();
    this.#account = undefined;
  }

  /** The update that takes a client to `edition`, or nothing if what it holds is equal. */
  message(edition: Edition, step: Step): string | undefined {
    const shared = this.#messages.get(edition) ?? new Map();
    const known: Map<string, string | undefined> = shared.get(step.held) ?? new Map();
    const name = `${step.from} ${step.version} ${step.splices}`;
    if (known.has(name)) return known.get(name);
    const message = encode(edition.content!, step);
    if ((this.#messagesSize += message?.length ?? 0) <= SHARED_SIZE) {
      this.#messages.set(edition, shared.set(step.held, known.set(name, message)));
    }
    return message;
  }

  endTurn(): void {
    while (this.#superseded.length > 0) this.drop(this.#superseded.pop()!);
    if (this.#messages.size > 0) this.#messages.clear();
    this.#messagesSize = 0;
  }

  shrink(bytes: number): void {
    if (bytes <= 0) return;
    const target = this.#weight - bytes;
    for (const edition of this.#weights.keys()) {
      if (this.#weight <= target) break;
      this.drop(edition);
    }
  }

  release(): void {
    this.shrink(Infinity);
  }
}

function encode(
  { value, size }: SizedValue,
  { key, held, from, version, splices }: Step,
): string | undefined {
  if (held?.content) {
    const { patch } = diff(held.content.value, value, Infinity, { splice: splices, checked: true });
    if (patch.length === 0) return;
    if (from !== undefined && JSON.stringify(patch).length < size) {
      return JSON.stringify({ type: "update", key, version, from, diff: patch } satisfies Update);
    }
  }
  return JSON.stringify({ type: "update", key, version, value } satisfies Update);
}
