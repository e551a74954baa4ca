/** When one client was last heard, by the steady clock, and the state of its credentials' renewal. */
export class Lease {
  #challengedAt: number | undefined;
  #renewal: "idle" | "asked" | "running" = "idle";

  constructor(private heardAt: number) {}

  get challengedAt(): number | undefined {
    return this.#challengedAt;
  }

  /** Returns whether that answers a challenge. */
  heard(time: number): boolean {
    this.heardAt = Math.max(this.heardAt, time);
    if (this.#challengedAt === undefined || time < this.#challengedAt) return false;
    this.#challengedAt = undefined;
    return true;
  }

  silentFor(now: number): number {
    return now - this.heardAt;
  }

  challenge(now: number): void {
    this.#challengedAt = now;
  }

  /** After hibernation, which forgets when the client was last heard. */
  resume(challengedAt: number | undefined): void {
    this.heardAt = 0;
    this.#challengedAt = challengedAt;
  }

  /** Returns false if the client has been asked already. */
  askToRenew(): boolean {
    if (this.#renewal !== "idle") return false;
    this.#renewal = "asked";
    return true;
  }

  /** Returns false if a renewal is running already. */
  beginRenewal(): boolean {
    if (this.#renewal === "running") return false;
    this.#renewal = "running";
    return true;
  }

  renewed(): void {
    this.#renewal = "idle";
  }
}
