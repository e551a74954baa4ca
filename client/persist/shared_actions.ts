// If another page sends an action first, its effect reaches this page before this page's own reply does. The
// optimistic change would then show on top of that effect. So commits wait a moment for the reply.
import type { ServerMessage } from "../../protocol/messages.ts";
import type { Session } from "../core/session.ts";
import type { StoredAction } from "./stored_action.ts";

/** An action that is slow must not keep the page from showing anything else. */
const LONGEST_WAIT_MS = 1500;

/** The pending actions that have an optimistic change here, and that another page may send. */
export class SharedActions {
  readonly #actions = new Set<StoredAction>();
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly session: Session) {
    session.hooks.holdsBack.push((arrived) => this.#holdsBack(arrived));
  }

  add(action: StoredAction): void {
    if (action.isOptimistic) this.#actions.add(action);
  }

  delete(action: StoredAction): void {
    this.#actions.delete(action);
  }

  /** The next connection gets the whole wait again. */
  stopWaiting(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #holdsBack(arrived: ServerMessage[]): boolean {
    if (this.#actions.size > 0) {
      const answered = new Set(arrived.map((message) => message.type === "reply" ? message.id : 0));
      if ([...this.#actions].some(({ id }) => id === undefined || !answered.has(id))) {
        this.#timer ??= setTimeout(() => this.#giveUp(), LONGEST_WAIT_MS);
        return true;
      }
    }
    this.stopWaiting();
    return false;
  }

  #giveUp(): void {
    this.#actions.clear();
    this.stopWaiting();
    this.session.receive([]);
  }
}
