import type { Member, ServerMessage } from "../../protocol/messages.ts";
import { share } from "../../protocol/patch.ts";
import type { Immutable } from "../../protocol/shape.ts";

/** A presence's members, this client included once it has set a value. */
export type Members<Value> = readonly Immutable<Member<Value>>[];

type PresenceMessage = Extract<ServerMessage, { type: "presence" }>;

/** How long missing members stay after a reconnect. If the server restarted, they are reconnecting too. */
const RETURN_MS = 7000;

/** The members of one presence, as the server's lists and changes add up. */
export class MemberList {
  /** The same array until something changes. */
  members: readonly Member[] = Object.freeze([]);
  /** `empty` awaits its first list, and `returning` the first of a new connection. */
  #state: "empty" | "returning" | "current" = "empty";
  readonly #bySession = new Map<string, Member>();
  /** Members who were missing from the first list of a new connection. */
  readonly #awaited = new Set<string>();
  #returnTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(private readonly onChange: () => void) {}

  receive({ whole, members, left = [] }: PresenceMessage): void {
    if (whole) this.#compare(members);
    // A change with no list to apply it to is left over from an earlier join.
    else if (this.#state === "empty") return;
    for (const member of members) {
      this.#bySession.set(member.session, share(this.#bySession.get(member.session), member));
      this.#awaited.delete(member.session);
    }
    this.drop(left);
  }

  reconnected(): void {
    if (this.#state === "current") this.#state = "returning";
  }

  clear(): void {
    this.#state = "empty";
    clearTimeout(this.#returnTimer);
    this.drop(this.#bySession.keys());
  }

  drop(sessions: Iterable<string>): void {
    for (const session of sessions) {
      this.#bySession.delete(session);
      this.#awaited.delete(session);
    }
    const members = [...this.#bySession.values()];
    if (members.length === this.members.length && members.every((one, i) => one === this.members[i])) return;
    this.members = Object.freeze(members);
    this.onChange();
  }

  #compare(listed: Member[]): void {
    const present = new Set(listed.map((member) => member.session));
    const missing = [...this.#bySession.keys()].filter((session) => !present.has(session));
    const mayReturn = this.#state === "returning";
    this.#state = "current";
    if (!mayReturn) return missing.forEach((session) => this.#bySession.delete(session));
    if (missing.length === 0) return;
    missing.forEach((session) => this.#awaited.add(session));
    clearTimeout(this.#returnTimer);
    this.#returnTimer = setTimeout(() => this.drop(this.#awaited), RETURN_MS);
  }
}
