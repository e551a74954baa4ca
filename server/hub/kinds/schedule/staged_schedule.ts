import { UplinkError } from "../../../../protocol/errors.ts";
import { isPlainObject } from "../../../../protocol/json.ts";
import { pack, type Payload, unpack } from "../../../../protocol/payload.ts";
import type { ActionRule, Resolved } from "../../../app/definition.ts";
import type { ScheduleOptions } from "../../../app/schedule_types.ts";
import { validate, validateNow } from "../../../app/schema.ts";
import { badRequest, overLimit, retryable } from "../../../common/errors.ts";
import { exceeds } from "../../../common/text.ts";
import { type KindContext, NO_CHANGES, type Staged } from "../../storage/stored_kind.ts";
import type { Outbox, ReceivedOffsets } from "./hub_messages.ts";
import { type Job, type Schedule, type ScheduleEntry, UNNAMED } from "./schedule.ts";
import { keepsTimes, looksLikeOptions, toTiming } from "./timing.ts";

interface Planned {
  job: Job;
  at: number;
  key: string | undefined;
  /** Whether it goes straight to the outbox. */
  sendsNow: boolean;
}

export interface ScheduleTables {
  readonly context: KindContext;
  readonly schedule: Schedule;
  readonly outbox: Outbox;
  readonly receivedOffsets: ReceivedOffsets;
}

/** The schedule as one transaction sees and changes it. */
export class StagedSchedule implements Staged<never> {
  /** In the order made, by key. An entry that has no key is its own map key. */
  readonly #planned = new Map<string | Planned, Planned>();
  readonly #cancelled = new Set<string>();
  #entries = 0;
  #messages = 0;

  constructor(private readonly tables: ScheduleTables, private readonly now: number) {}

  add(name: string, params: unknown, given?: ScheduleOptions): void {
    const options = given === undefined ? {} : given;
    if (!isPlainObject(options as unknown)) {
      throw badRequest("schedule takes options such as { after: 1000 }");
    }
    const { key } = options;
    if (key !== undefined) this.#checkNewKey(key);
    const { at, repeat } = toTiming(options, this.now);
    const job = { ...this.#toJob(name, params, given), repeat };
    const planned = { job, at, key, sendsNow: job.hub !== undefined && at <= this.now && !repeat };
    if (key !== undefined) {
      const stored = this.#stored(key);
      if (options.ifAbsent && (stored || this.#planned.has(key))) return;
      if (repeat && stored?.repeat && keepsTimes(options, repeat, stored.repeat, this.now)) {
        if (isSameJob(job, stored)) return;
        // The job has changed, but a run that is due and has not begun must not be skipped.
        if (!stored.attempt) planned.at = Math.min(at, stored.at);
      }
    }
    this.#checkRoom(planned);
    if (key !== undefined) this.cancel(key);
    this.#planned.set(key ?? planned, planned);
    this.#count(planned, 1);
  }

  /** Returns whether there was such an entry. */
  cancel(key: string): boolean {
    checkKey(key, this.tables.context.limits.keyBytes);
    const planned = this.#planned.get(key);
    if (planned) {
      this.#count(planned, -1);
      return this.#planned.delete(key);
    }
    const stored = this.#stored(key);
    if (!stored) return false;
    this.#cancelled.add(key);
    if (stored.status !== "failed") this.#entries--;
    return true;
  }

  finish(): boolean {
    return this.#planned.size + this.#cancelled.size > 0;
  }

  commit(): readonly never[] {
    const { schedule, outbox } = this.tables;
    for (const key of this.#cancelled) schedule.delete(key);
    for (const { job, at, key, sendsNow } of this.#planned.values()) {
      if (sendsNow) outbox.add(job.hub!, job, this.now);
      else schedule.add(job, at, key);
    }
    return NO_CHANGES;
  }

  #stored(key: string): ScheduleEntry | undefined {
    return this.#cancelled.has(key) ? undefined : this.tables.schedule.get(key);
  }

  #toJob(name: string, params: unknown, options: ScheduleOptions | undefined): Job {
    const { definition, limits } = this.tables.context;
    const hub = options?.hub === this.tables.context.name ? undefined : options?.hub;
    if (hub !== undefined) definition.checkHub(hub);
    const there = hub === undefined ? definition : definition.forHub(hub);
    const work = there.resolve(there.actions, name);
    if (!options) checkNotOptions(work, params);
    const payload = JSON.stringify(pack(params, limits.depth).filter((part) => part !== undefined));
    if (exceeds(payload, limits.messageBytes)) {
      throw new UplinkError("too_large", `The params of "${work.key}" are over ${limits.messageBytes} bytes`);
    }
    checkInput(work, payload);
    return { name: work.key, payload, hub };
  }

  #checkNewKey(key: string): void {
    checkKey(key, this.tables.context.limits.keyBytes);
    if (!key.startsWith(UNNAMED) || this.tables.schedule.get(key)) return;
    throw badRequest(`The key "${key}" starts with "${UNNAMED}", which is reserved. Rename it`);
  }

  #checkRoom({ key, sendsNow }: Planned): void {
    const { schedule, outbox, context: { limits } } = this.tables;
    if (sendsNow) {
      if (outbox.size + this.#messages >= limits.outgoing) throw tooManyOutgoing(limits.outgoing);
      // A message that cannot be delivered ends as an entry.
      if (schedule.counts.failedMessage >= limits.scheduled) throw scheduleFull(limits.scheduled);
    } else if (schedule.size + this.#entries >= limits.scheduled && !this.#isCounted(key)) {
      throw scheduleFull(limits.scheduled);
    }
  }

  #isCounted(key: string | undefined): boolean {
    if (key === undefined) return false;
    const planned = this.#planned.get(key);
    if (planned) return !planned.sendsNow;
    return (this.#stored(key)?.status ?? "failed") !== "failed";
  }

  #count({ sendsNow }: Planned, change: number): void {
    if (sendsNow) this.#messages += change;
    else this.#entries += change;
  }
}

function isSameJob(a: Job, b: Job): boolean {
  return a.name === b.name && a.hub === b.hub && a.payload === b.payload;
}

/** A copy of a job's params, as its handler's schema is given them. */
export function paramsOf(payload: string): unknown {
  return unpack(...JSON.parse(payload) as [Payload[0], Payload[1]]);
}

/** The types accept any params for a handler that takes none, so misplaced options would make it run at once. */
function checkNotOptions({ key, rule }: Resolved<ActionRule>, params: unknown): void {
  const receivers = [rule.task?.run ?? rule.handler, rule.prepare];
  if (rule.input || receivers.some((receiver) => receiver && receiver.length > 1)) return;
  if (!looksLikeOptions(params)) return;
  throw badRequest(
    `Options come third: write schedule("${key}", undefined, options). If these are params, add {} after them`,
  );
}

/** Checks now, while there is a caller to tell. An asynchronous schema is enforced when the action runs. */
function checkInput({ key, rule }: Resolved<ActionRule>, payload: string): void {
  if (!rule.input) return;
  if (rule.task) validateNow(rule.input, paramsOf(payload), `the task "${key}"`);
  else Promise.resolve(validate(rule.input, paramsOf(payload), `the action "${key}"`)).catch(() => {});
}

export function checkKey(key: string, maxBytes: number): void {
  if (typeof key !== "string" || /^$|[\p{Cc}\p{Cs}]/u.test(key)) {
    throw badRequest("An entry's key must be a text that is not empty and has no control characters");
  }
  if (exceeds(key, maxBytes)) throw overLimit("An entry's key", maxBytes, "key_too_long");
}

export function scheduleFull(limit: number): UplinkError {
  const message = `The hub has ${limit} entries scheduled, which is limits.scheduled`;
  return new UplinkError("schedule_full", message);
}

export function tooManyOutgoing(limit: number): UplinkError {
  const message = `${limit} messages are waiting for other hubs, which is limits.outgoing`;
  return retryable("schedule_full", message);
}
