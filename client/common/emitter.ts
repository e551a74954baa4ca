/** Calls a user's function. If it throws, that is logged and disturbs nobody else. */
export function safely<Args extends unknown[]>(callback: (...args: Args) => void, ...args: Args): void {
  try {
    callback(...args);
  } catch (error) {
    console.error(error);
  }
}

export class Emitter<Events extends Record<string, unknown[]>> {
  readonly #listeners = new Set<[keyof Events, (...args: never) => void]>();

  on<E extends keyof Events>(event: E, listener: (...args: Events[E]) => void): () => void {
    const entry: [E, typeof listener] = [event, listener];
    this.#listeners.add(entry);
    return () => void this.#listeners.delete(entry);
  }

  /** Returns whether anyone was listening. */
  emit<E extends keyof Events>(event: E, ...args: Events[E]): boolean {
    const listening = [...this.#listeners].filter(([name]) => name === event);
    for (const entry of listening) {
      if (this.#listeners.has(entry)) safely(entry[1] as (...args: Events[E]) => void, ...args);
    }
    return listening.length > 0;
  }
}
