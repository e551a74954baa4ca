/** Allows `rate` a second, and a burst of as many. */
export class TokenBucket {
  #tokens: number;
  #filledAt = Infinity;

  constructor(private readonly rate: number) {
    this.#tokens = rate;
  }

  /** Takes a token and returns 0, or returns how many milliseconds it is until there is one. */
  take(now: number = performance.now()): number {
    this.#tokens = Math.min(this.rate, this.#tokens + Math.max(0, now - this.#filledAt) * this.rate / 1000);
    this.#filledAt = now;
    if (this.#tokens < 1) return Math.ceil((1 - this.#tokens) * 1000 / this.rate);
    this.#tokens--;
    return 0;
  }
}
