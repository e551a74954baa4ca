import type { Clock, Timer } from "../common/clock.ts";
import type { Alarm } from "../hub/engine/host.ts";
import type { SharedDatabase } from "./shared_database.ts";

/** Alarms that are run in one turn. After a restart many may be due. */
const AT_ONCE = 100;
const RETRY_MS = 10_000;
/** How soon a change of the system clock is noticed. */
const CLOCK_CHECK_MS = 5000;
const TOLERANCE_MS = 500;

/** All hubs' alarms, as one column and one timer. So they survive a restart, and no hub is loaded early. */
export class Alarms {
  /** The alarm times of the hubs that are loaded, or null for no alarm. */
  readonly #known = new Map<string, number | null>();
  #armed: { time: number; timer: Timer } | undefined;
  #state: "waiting" | "running" | "closed" = "waiting";
  #skew: number;

  constructor(
    private readonly database: SharedDatabase,
    private readonly clock: Clock,
    private readonly run: (hub: string) => Promise<void>,
  ) {
    this.#skew = clock.now() - clock.steady();
    database.onFailure(() => this.#known.clear());
    this.#arm(clock.now());
  }

  get next(): number {
    const query = "SELECT MIN(alarm) AS time FROM uplink_hubs WHERE alarm IS NOT NULL";
    return this.database.sql.all<{ time: number | null }>(query)[0].time ?? Infinity;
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
    if (time === undefined) {
      const query = "SELECT alarm FROM uplink_hubs WHERE name = ?";
      const [row] = this.database.sql.all<{ alarm: number | null }>(query, hub);
      this.#known.set(hub, time = row?.alarm ?? null);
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
    const now = this.clock.now();
    try {
      this.#adjustForClockChange();
      const query = "SELECT name, alarm FROM uplink_hubs WHERE alarm IS NOT NULL ORDER BY alarm LIMIT ?";
      const next = this.database.sql.all<{ name: string; alarm: number }>(query, AT_ONCE);
      const due = next.filter(({ alarm }) => alarm <= now).map(({ name }) => name);
      if (due.length > 0) this.#runAll(due);
      else if (next.length > 0) this.#arm(next[0].alarm);
    } catch {
      this.#arm(now + RETRY_MS);
    }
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

  /** An alarm is cleared in the same commit as the work that it started, so after a crash it fires again. */
  #runAll(hubs: string[]): void {
    this.#state = "running";
    const failed = new Set<string>();
    for (const hub of hubs) {
      this.#known.set(hub, null);
      this.run(hub).catch(() => failed.add(hub));
    }
    this.database.endTurn({
      write: () => {
        if (this.#state === "closed") return;
        const retry = this.clock.now() + RETRY_MS;
        for (const hub of hubs) this.#write(hub, failed.has(hub) ? retry : this.#known.get(hub) ?? null);
      },
      finish: (failure) => {
        if (this.#state === "closed") return;
        this.#state = "waiting";
        if (failure) this.#arm(this.clock.now() + RETRY_MS);
        else this.#check();
      },
    });
  }
}
