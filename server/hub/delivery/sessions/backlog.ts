/** A version older than any, for a client that needs a snapshot. */
export const NOTHING = -1;

/** How far a connection has got that is not at the head of the log. It replaces a queue of messages. */
export class Backlog {
  /** The stores that it may lack something of, by topic, each with the commit that it has it as of. */
  readonly #owed = new Map<string, number>();
  /** While its stores are coming in several frames: those that it has been sent so far. */
  #sent: Set<string> | undefined;

  /** It has had its events up to commit `events`. */
  constructor(private events: number) {}

  get cursor(): number {
    return this.events;
  }

  /** Whether the client has been told to show nothing until more has come. */
  get partial(): boolean {
    return this.#sent !== undefined;
  }

  advanceTo(cursor: number): void {
    this.events = cursor;
  }

  /** The client says that it has this store as of `known`. */
  restart(topic: string, known: number): void {
    this.#owed.set(topic, known);
  }

  /** The commit that the client has a store as of, if it may lack something of it. */
  owedSince(topic: string): number | undefined {
    return this.#owed.get(topic);
  }

  /** The store has changed since `from`. */
  missed(topic: string, from: number): void {
    if (!this.#owed.has(topic)) this.#owed.set(topic, from);
  }

  /**
   * Offers each owed store to `send`, while there is room. Returns whether all have gone.
   * Each gets one turn within the window. What changes meanwhile goes in the last frame, whatever its
   * size: else a store that keeps changing would take every turn, and the client would show nothing.
   */
  payOff(hasRoom: () => boolean, send: (topic: string, known: number) => void): boolean {
    const sent = this.#sent ?? new Set();
    for (const [topic, known] of this.#owed) {
      if (sent.has(topic)) continue;
      if (!hasRoom()) {
        this.#sent = sent;
        return false;
      }
      send(topic, known);
      sent.add(topic);
      this.#owed.delete(topic);
    }
    for (const [topic, known] of this.#owed) send(topic, known);
    this.#owed.clear();
    this.#sent = undefined;
    return true;
  }
}
