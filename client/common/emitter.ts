/** Calls a user's function. If it throws, that is logged and disturbs nobody else. */
export function safely<Args extends unknown[]>(callback: (...args: Args) => void, ...args: Args): void {
  try {
    callback(...args);
  } catch (error) {
    console.error(error);
  }
}

/** Wraps a subscriber, so that it hears neither undefined nor the same value twice in a row. */
export function skipRepeats<Value>(subscriber: (value: Value) => void): (value: unknown) => void {
  let last: unknown;
  return (value) => {
    if (value === last) return;
    last = value;
    if (value !== undefined) subscriber(value as Value);
  };
}

export class Emitter<Events extends Record<string, unknown[]>> {
  /** Each listener is boxed, so that one function can be added twice. */
  readonly #listeners = new Map<keyof Events, Set<[(...args: never) => void]>>();

  on<E extends keyof Events>(event: E, listener: (...args: Events[E]) => void): () => void {
    const box: [typeof listener] = [listener];
    const boxes = this.#listeners.get(event) ?? new Set();
    this.#listeners.set(event, boxes.add(box));
    return () => void boxes.delete(box);
  }

  /** Returns whether anyone was listening. */
  emit<E extends keyof Events>(event: E, ...args: Events[E]): boolean {
    const boxes = this.#listeners.get(event);
    if (!boxes?.size) return false;
    for (const box of [...boxes]) if (boxes.has(box)) safely(box[0] as (...args: Events[E]) => void, ...args);
    return true;
  }
}
