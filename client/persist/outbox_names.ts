// The names under which actions are stored. They are a stored format, and must not change.
import { randomId } from "../../protocol/ids.ts";
import { compareIds } from "../../protocol/lists.ts";

/** What a scope names. Two scopes can name the same, as the default hub may be given or left out. */
export interface ScopeParts {
  server: string;
  hub: string;
  user: string | null;
}

export interface NameParts extends ScopeParts {
  /** Sorts the actions of all pages: the time of the dispatch, or more if that was taken. */
  order: number;
}

const NAME = /^uplink-outbox (.+) (\d{16}) \w+$/s;

export function nameFor(scope: string, order: number): string {
  return `uplink-outbox ${scope} ${`${order}`.padStart(16, "0")} ${randomId(4)}`;
}

/** Throws if the text is not a scope. */
export function parseScope(scope: string): ScopeParts {
  const [address, user]: [string, string | null] = JSON.parse(scope);
  const url = new URL(address);
  const hub = url.searchParams.get("hub") ?? "default";
  url.searchParams.delete("hub");
  return { server: url.href, hub, user };
}

/** Undefined for any other key of the storage. */
export function parseName(name: string): NameParts | undefined {
  const [, scope, order] = NAME.exec(name) ?? [];
  try {
    return scope ? { ...parseScope(scope), order: Number(order) } : undefined;
  } catch {
    return undefined;
  }
}

/** Oldest first. The random end breaks a tie in the same way on every page. */
export function compareNames(a: string, b: string): number {
  const [left, right] = [a, b].map((name) => name.slice(name.lastIndexOf("]")));
  return compareIds(left, right);
}

export function isSameScope(a: ScopeParts, b: ScopeParts): boolean {
  return a.server === b.server && a.hub === b.hub && a.user === b.user;
}
