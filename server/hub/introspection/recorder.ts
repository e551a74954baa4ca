import { randomId } from "../../../protocol/ids.ts";
import type { ActionObservation } from "../../app/observation.ts";
import type { Clock } from "../../common/clock.ts";
import type { Effects } from "../engine/monitor.ts";
import type { ChangeLine } from "../storage/stored_kind.ts";
import { preview } from "./preview.ts";

/** One step of a commit, as a line of text. */
export interface Change {
  key: string;
  operation: string;
  /** A JSON pointer into a store, or the id of an item. */
  path: string;
  value: string;
}

export interface Commit {
  /** Counts from 1 in each recording. */
  number: number;
  time: number;
  duration: number;
  /** Absent for a hook, and for a hub call that runs no action. */
  action?: string;
  source: ActionObservation["source"] | "hook";
  user?: string;
  error?: string;
  changes: Change[];
}

/** One second of a hub. */
export interface Sample {
  /** Seconds since 1970. */
  second: number;
  actions: number;
  errors: number;
  connections: number;
}

const MAX_COMMITS = 200;
const MAX_SAMPLES = 120;
const MAX_CHANGES = 20;
const MAX_TEXT = 300;

/** A hub's latest commits and counts, in bounded memory. */
export class Recorder {
  readonly id: string = randomId(8);
  readonly #commits: Commit[] = [];
  readonly #samples: Sample[] = [];
  #made = 0;

  constructor(private readonly clock: Clock, private readonly links: { readonly size: number }) {}

  /** Oldest first. A second with no activity and no request from an inspector has no sample. */
  get samples(): readonly Sample[] {
    return this.#samples;
  }

  /** Oldest first. */
  commitsAfter(number: number): Commit[] {
    return this.#commits.filter((commit) => commit.number > number);
  }

  add(commit: Omit<Commit, "number">): void {
    const { action, user, error, changes } = commit;
    this.#commits.push({
      ...commit,
      number: ++this.#made,
      action: action?.slice(0, MAX_TEXT),
      user: user?.slice?.(0, MAX_TEXT),
      changes: error ? [] : changes,
    });
    if (this.#commits.length > MAX_COMMITS) this.#commits.shift();
    if (action === undefined) return;
    const sample = this.sample();
    sample.actions++;
    if (error) sample.errors++;
  }

  /** The current second's sample, with its count of connections brought up to date. */
  sample(): Sample {
    const second = Math.floor(this.clock.now() / 1000);
    let sample = this.#samples.at(-1);
    if (sample?.second !== second) {
      this.#samples.push(sample = { second, actions: 0, errors: 0, connections: 0 });
      if (this.#samples.length > MAX_SAMPLES) this.#samples.shift();
    }
    sample.connections = this.links.size;
    return sample;
  }
}

/** Keeps no reference to any value, and does no more work for a large commit than for a small one. */
export function describeEffects(effects: Effects): Change[] {
  const changes: Change[] = [];
  for (const [key, operation, path, value] of linesOf(effects)) {
    if (changes.length === MAX_CHANGES) {
      return [...changes, { key: "", operation: "and more", path: "", value: "" }];
    }
    const text = value === undefined ? "" : preview(value, MAX_TEXT);
    changes.push({ key, operation, path: path.slice(0, MAX_TEXT), value: text });
  }
  return changes;
}

function* linesOf({ staged, events }: Effects): Iterable<ChangeLine> {
  for (const draft of staged) yield* draft.describe?.() ?? [];
  for (const [, body] of events) {
    const { type, eventName, params, ...notice } = JSON.parse(body);
    yield type === "event" ? [eventName, "emit", "", params] : ["", type, "", notice[type]];
  }
}
