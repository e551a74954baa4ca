import type { Clock, Timer } from "../common/clock.ts";
import type { Alarm } from "../hub/engine/host.ts";
import type { SharedDatabase } from "./shared_database.ts";

/** Many alarms may be due together. A turn runs this many at most, and starts no more after `TURN_MS`. */
const AT_ONCE = 100;
const TURN_MS = 5;
/** @backcompat 0.2.0: it stored times that are too large to be read. */
const TIME = "MIN(alarm, 9e15)";
const RETRY_MS = 10_000;
/** How soon a change of the system clock is noticed. */
const CLOCK_CHECK_MS = 5000;
const TOLERANCE_MS = 500;

/** All hubs' alarms, as one column and one timer. So they survive a restart, and no hub is loaded early. */
export class Alarms {
  /** The alarm times of the hubs that are loaded, or null for no alarm. */
  readonly #known = new Map<string, number | null>();
  /** The hubs whose alarm has fired in this turn, until they have set their next. */
  readonly #fired = new Set<string>();
  #armed: { time: number; timer: Timer } | undefined;
  #state: "waiting" | "running" | "closed" = "waiting";
  #skew: number;
  /** After a failure of the database, when the alarms are tried again. */
  #retryAt = 0;

  constructor(
    private readonly database: SharedDatabase,
    private readonly clock: Clock,
    private readonly run: (hub: string) => void,
  ) {
    this.#skew = clock.now() - clock.steady();
    database.onFailure(() => this.#known.clear());
    this.#arm(clock.now());
  }

  get next(): number {
    const query = `SELECT ${TIME} AS time FROM uplink_hubs WHERE alarm IS NOT NULL ORDER BY alarm LIMIT 1`;
    return Math.max(this.database.sql.all<{ time: number }>(query)[0]?.time ?? Infinity, this.#retryAt);
  }

  of(hub: string): Alarm {
    const read = (): number | undefined => this.#read(hub);
    return {
      get time(): number | undefined {
        return read();
      },
      set: (time) => {
        this.#write(hub, time);
        this.#arm(time);
      },
      handled: () => {
        if (this.#fired.delete(hub) && !this.#known.get(hub)) this.#write(hub, null);
      },
    };
  }

  /** For a hub that has been dropped. */
  forget(hub: string): void {
    this.#known.delete(hub);
  }

  close(): void {
    this.#state = "closed";
    this.#armed?.timer.cancel();
  }

  #read(hub: string): number | undefined {
    let time = this.#known.get(hub);
    try {
      if (time === undefined) {
        const query = `SELECT ${TIME} AS time FROM uplink_hubs WHERE name = ?`;
        this.#known.set(
          hub,
          time = this.database.sql.all<{ time: number | null }>(query, hub)[0]?.time ?? null,
        );
      }
    } catch (error) {
      // The hub then sets its alarm anew, which does no harm.
      this.database.report(error);
    }
    return time ?? undefined;
  }

  #write(hub: string, time: number | null): void {
    this.database.sql.run("UPDATE uplink_hubs SET alarm = ? WHERE name = ?", time, hub);
    // A hub with no row cannot store an alarm. Caching one that never fires would hold back later ones.
    const [{ kept }] = this.database.sql.all<{ kept: number }>("SELECT changes() AS kept");
    this.#known.set(hub, kept ? time : null);
  }

  #arm(time: number): void {
    if (this.#state !== "waiting" || time >= (this.#armed?.time ?? Infinity)) return;
    this.#armed?.timer.cancel();
    const timer = this.clock.after(Math.min(time - this.clock.now(), CLOCK_CHECK_MS), () => this.#check());
    this.#armed = { time, timer };
  }

  #check(): void {
    this.#armed = undefined;
    this.#retryAt = 0;
    const now = this.clock.now();
    try {
      this.#adjustForClockChange();
      const query = "SELECT name FROM uplink_hubs WHERE alarm <= ? ORDER BY alarm LIMIT ?";
      const due = this.database.sql.all<{ name: string }>(query, now, AT_ONCE);
      if (due.length > 0) this.#runAll(due.map(({ name }) => name));
      else this.#arm(this.next);
    } catch (error) {
      this.#retryLater(error);
    }
  }

  #retryLater(error: unknown): void {
    this.database.report(error);
    this.#arm(this.#retryAt = this.clock.now() + RETRY_MS);
  }

  /** Most alarms stand for durations, which a clock that is set back must not stretch. Early is harmless. */
  #adjustForClockChange(): void {
    const skew = this.clock.now() - this.clock.steady();
    const jump = Math.round(skew - this.#skew);
    if (jump < -TOLERANCE_MS) {
      this.database.sql.run("UPDATE uplink_hubs SET alarm = alarm + ? WHERE alarm IS NOT NULL", jump);
      this.#known.clear();
    }
    this.#skew = skew;
  }

  /**
   * An alarm is replaced in the same commit as the work that it started, so after a crash it fires again.
   * A hub that has failed to set its next alarm is tried again later.
   */
  #runAll(hubs: string[]): void {
    this.#state = "running";
    const deadline = performance.now() + TURN_MS;
    for (const hub of hubs) {
      this.#fired.add(hub);
      this.#known.set(hub, null);
      this.run(hub);
      if (performance.now() > deadline) break;
    }
    this.database.endTurn({
      write: () => {
        if (this.#state === "closed") return;
        for (const hub of this.#fired) this.#write(hub, this.clock.now() + RETRY_MS);
      },
      finish: (failure) => {
        this.#fired.clear();
        if (this.#state === "closed") return;
        this.#state = "waiting";
        if (failure) this.#retryLater(failure.cause);
        else this.#check();
      },
    });
  }
}
