import { diff, type Difference } from "../../../protocol/diff.ts";
import { type Change, conclude } from "../../../protocol/draft.ts";
import { UplinkError } from "../../../protocol/errors.ts";
import { type Container, isContainer, type Json } from "../../../protocol/json.ts";
import { applyPatch, type Operation } from "../../../protocol/patch.ts";
import { accepts, refusePromise, type Schema } from "../../app/schema.ts";
import { conform } from "./conform.ts";
import { explainDraftError, mistake } from "./draft_errors.ts";
import { isEmptyInPlaceOfDraft } from "./empty_return.ts";
import { withoutOverlays } from "./overlay.ts";
import type { SchemaOutputs } from "./schema_outputs.ts";
import { ServerDraft, ServerRun } from "./server_draft.ts";

export interface SizedValue {
  value: Json;
  /** The bytes of its JSON text. */
  size: number;
}

interface ValueRule {
  /** How errors name the value, such as `the store "/todos"`. */
  subject: string;
  schema?: Schema;
  maxBytes: number;
  /** The code for a value that is over that. Default `store_too_large`. */
  tooLarge?: string;
  depth: number;
  /** If this is a primitive, a change that returns one of its type may mean to store it. */
  initial?: Json;
  /** What the transaction has read, of this value and of others. */
  outputs?: SchemaOutputs;
}

/** After this many updates with no read between them, additions stop copying their containers. */
const UPDATES_BEFORE_OVERLAYS = 32;

/** The change whose function is running. Changes are synchronous, so they can only nest. */
let running: ServerRun | undefined;

/** One value as a transaction changes it. A write that throws leaves it as it was. */
export class StagedValue {
  readonly #before: Json;
  readonly #startSize: number;
  readonly #rule: ValueRule;
  #value: Json;
  #size: number;
  #unreadUpdates = 0;
  /** Set while overlays are in use: the containers of `#value` that may have one inside. */
  #overlayParents: WeakSet<object> | undefined;
  #updating = false;
  /** From `#before` to `#value`. Undefined after a second write, when it has to be computed again. */
  #patch: Operation[] | undefined = [];

  constructor(before: SizedValue, rule: ValueRule) {
    this.#before = this.#value = before.value;
    this.#startSize = this.#size = before.size;
    this.#rule = rule;
  }

  /** Frozen. */
  get value(): Json {
    this.#unreadUpdates = 0;
    if (!this.#overlayParents) return this.#value;
    const plain = withoutOverlays(this.#value, this.#overlayParents) as Json;
    // A change that is running goes on with the value that it began with.
    if (this.#updating) return plain;
    this.#overlayParents = undefined;
    this.#value = plain;
    return this.#value;
  }

  get size(): number {
    return this.#size;
  }

  set(given: unknown, write: "set" | "migrate" = "set"): Json {
    this.#checkNotUpdating();
    return this.#take(conform(this.#rule, this.value, given, write));
  }

  update(change: Change): Json {
    this.#checkNotUpdating();
    const { schema, depth, outputs } = this.#rule;
    // What the change takes out may be stored elsewhere.
    if (schema) outputs?.add(schema, this);
    if (!schema && ++this.#unreadUpdates > UPDATES_BEFORE_OVERLAYS) this.#overlayParents ??= new WeakSet();
    const run = new ServerRun(depth, !!schema, this.#overlayParents);
    const trail = new ServerDraft(run, this.#value as Container, 0);
    const next = this.#run(change, trail);
    const output = conform(this.#rule, this.#value, next, "update");
    const value = output !== next || run.unchecked
      ? this.#take(output)
      : this.#accept(next, diff(this.#value, next, depth, { splice: true, checked: true, trail }));
    // In `(a) => tx.update("/b", …)`, the outer function returns this by accident.
    running?.handled.push(value);
    if (schema) outputs?.add(schema, this);
    return value;
  }

  /** The patch is from the value at the start, so writes that cancel out leave it empty. */
  finish(): SizedValue & { patch: Operation[] } {
    const { value } = this;
    this.#patch ??= diff(this.#before, value, this.#rule.depth, { splice: true, checked: true }).patch;
    return { value, size: this.#size, patch: this.#patch };
  }

  #checkNotUpdating(): void {
    if (this.#updating) mistake(`Inside its own update, ${this.#rule.subject} was written. Change the draft`);
  }

  #run(change: Change, root: ServerDraft): Json {
    const base = this.#value;
    const outer = running;
    running = root.run;
    this.#updating = true;
    let returned;
    try {
      returned = change(isContainer(base) ? root.draft : base);
    } catch (error) {
      throw explainDraftError(error);
    } finally {
      root.run.ended = true;
      running = outer;
      this.#updating = false;
    }
    refusePromise(returned, "The function given to tx.update", 'Do I/O in the action\'s "prepare"');
    const next = conclude(root, change, returned);
    if (!root.run.wrote && returned !== next && this.#couldBeMeant(returned, change, root.run)) {
      const problem = `An update of ${this.#rule.subject} returned ${JSON.stringify(returned)}`;
      mistake(`${problem}. Store that with tx.set, or return nothing`);
    }
    return next;
  }

  /** `(game) => over ? null : game` means its null, and `(game) => on ? game.moves++ : null` does not. */
  #couldBeMeant(returned: unknown, change: Change, { readNull, handled }: ServerRun): boolean {
    if (!handled.includes(returned) && isEmptyInPlaceOfDraft(returned, change)) return true;
    const { schema, initial = this.#before } = this.#rule;
    if (returned === null) return !readNull && (schema ? accepts(schema, null) : !isContainer(initial));
    if (typeof returned !== "string" && typeof returned !== "number") return false;
    return typeof returned === typeof initial || change.length === 0 && !!returned;
  }

  /** Takes a value that the app may still change. Only the parts that differ are checked and copied. */
  #take(given: unknown): Json {
    const difference = diff(this.#value, given, this.#rule.depth, { splice: true });
    return this.#accept(applyPatch(this.#value, difference.patch), difference);
  }

  #accept(next: Json, { patch, growth }: Difference): Json {
    if (patch.length === 0) return this.#value;
    const { subject, maxBytes, tooLarge = "store_too_large" } = this.#rule;
    const size = this.#size + growth;
    // A value that a lowered limit has left too large may still shrink.
    if (size > maxBytes && size > this.#startSize) {
      const message = `With ${size} bytes, ${subject} would be over its limit of ${maxBytes}`;
      throw new UplinkError(tooLarge, message);
    }
    this.#patch = this.#patch?.length === 0 && !this.#overlayParents ? patch : undefined;
    this.#size = size;
    return this.#value = next;
  }
}
