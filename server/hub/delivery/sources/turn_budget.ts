/** About 40 ms of work. It is counted rather than timed, as a Worker's clock stands still while it computes. */
const MAX_ROWS = 5000;
const BYTES_PER_ROW = 2048;

/** What one turn may read from storage for clients. The clients that are left are served in the next turn. */
export class TurnBudget {
  #rows = 0;

  get spent(): boolean {
    return this.#rows >= MAX_ROWS;
  }

  spend(rows: number, bytes = 0): void {
    this.#rows += rows + bytes / BYTES_PER_ROW;
  }

  reset(): void {
    this.#rows = 0;
  }
}
