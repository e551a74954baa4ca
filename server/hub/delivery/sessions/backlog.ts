/** A version older than any, for a client that needs a snapshot. */
export const NOTHING = -1;

/** What a connection lacks while it is not at the head of the log. It replaces a queue of messages. */
export class Backlog {
  /** The stores that may be stale, by topic, each with the commit that the client has it as of. */
  readonly #stale = new Map<string, number>();
  /** While the stores take several frames: those that have been sent so far. */
  #sent: Set<string> | undefined;

  /** The client has had its events up to commit `cursor`. */
  constructor(public cursor: number) {}

  /** Whether the client has been told to show nothing until more has come. */
  get partial(): boolean {
    return this.#sent !== undefined;
  }

  /** The client says that it has this store as of `known`. */
  restart(topic: string, known: number): void {
    this.#stale.set(topic, known);
  }

  staleSince(topic: string): number | undefined {
    return this.#stale.get(topic);
  }

  /** The store has changed since `from`. */
  missed(topic: string, from: number): void {
    if (!this.#stale.has(topic)) this.#stale.set(topic, from);
  }

  /**
   * Passes each stale store to `send`, while there is room. Returns whether all have been sent.
   * Each is sent once within the send limit. Those that change meanwhile go in the last frame, whatever its
   * size. Otherwise a store that keeps changing would fill every frame, and the client would show nothing.
   */
  sendStale(hasRoom: () => boolean, send: (topic: string, known: number) => void): boolean {
    const sent = this.#sent ?? new Set();
    for (const [topic, known] of this.#stale) {
      if (sent.has(topic)) continue;
      if (!hasRoom()) {
        this.#sent = sent;
        return false;
      }
      send(topic, known);
      sent.add(topic);
      this.#stale.delete(topic);
    }
    for (const [topic, known] of this.#stale) send(topic, known);
    this.#stale.clear();
    this.#sent = undefined;
    return true;
  }
}
