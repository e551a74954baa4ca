// Stores, lists and views by key range, so that a page costs the same however many a hub has.
import { share } from "../../../protocol/patch.ts";
import type { ReadableRule } from "../../app/definition.ts";
import type { PatternTable } from "../../app/patterns.ts";
import type { Readable } from "../../app/readable.ts";
import type { User } from "../../app/types.ts";
import type { Delivery } from "../delivery/delivery.ts";
import { HEAD, type ListHead } from "../kinds/lists/lists.ts";
import { STORE, type StoreRecord } from "../kinds/stores/stores.ts";
import type { Records } from "../storage/records.ts";
import { compareKeys, LAST_KEY } from "../storage/sorted_keys.ts";
import type { HubParts } from "./hub_parts.ts";
import { preview } from "./preview.ts";

export type NameKind = "store" | "list" | "view";

export interface NameQuery {
  kind: NameKind;
  /** A prefix of the keys. */
  search: string;
  /** The `next` of the page before. */
  after: string;
  /** Whose guards to run, if anyone's. */
  reader?: { user?: User };
}

export interface NameRow {
  key: string;
  /** The last commit that changed it. */
  version?: number;
  size?: number;
  count?: number;
  preview?: string;
  /** The code of the error that the reader would get. */
  refused?: string;
}

export interface NamePage {
  rows: NameRow[];
  next: string | undefined;
  /** The declared patterns that have params. */
  patterns: string[];
}

const PAGE = 50;
const PREVIEW = 160;
/** A value has to be parsed to be shown, so a page of large ones is shorter. */
const PAGE_SIZE = 2 * 1024 * 1024;
/** Views are not stored. Their keys are looked for among this many subscriptions. */
const MAX_SUBSCRIPTIONS = 20_000;

export function listNames({ context, engine, delivery }: HubParts, query: NameQuery): NamePage {
  const { kind, after, reader } = query;
  const { definition } = context;
  const { records } = engine.batches.state;
  const table: PatternTable<ReadableRule> = kind === "list" ? definition.lists : definition.stores;
  // The search may be a whole key, in any spelling.
  const typed = definition.find(table, query.search)?.key;
  const source = kind === "list" ? "window" : kind;
  const find = (key: string): Readable | undefined => {
    const match = table.match(key);
    return match?.rule.source === source ? { key, ...match } : undefined;
  };
  const declared = table.declared.filter(find);
  const known = kind === "view" ? subscribedKeys(delivery).filter(find) : storedKeys(records, query);
  // A name that was never written can be read all the same.
  const unwritten = [
    ...declared.filter((pattern) => !pattern.includes(":")),
    ...typed && find(typed) ? [typed] : [],
  ];
  const keys = [...new Set([...unwritten, ...known])]
    .filter((key) => (key.startsWith(query.search) || key === typed) && compareKeys(key, after) > 0)
    .sort(compareKeys);

  const user = share(undefined, reader?.user);
  const refusal = (target: Readable | undefined): string | undefined => {
    if (!target) return "not_found";
    try {
      if (reader) delivery.subscriptions.guards.check(target, user);
    } catch (error) {
      return context.expose(error, `the guard of ${JSON.stringify(target.key)}`).code;
    }
  };
  const rows: NameRow[] = [];
  let available = PAGE_SIZE;
  for (const key of keys.slice(0, PAGE)) {
    const target = find(key);
    const refused = refusal(target);
    const row = refused ? { key, refused } : describe(records, kind, target!);
    rows.push(row);
    if ((available -= row.size ?? 0) <= 0) break;
  }
  const next = rows.length < keys.length ? rows.at(-1)!.key : undefined;
  return { rows, next, patterns: declared.filter((pattern) => pattern.includes(":")) };
}

/** One more than a page, which tells whether another follows. */
function storedKeys(records: Records, { kind, search, after }: NameQuery): string[] {
  const prefix = kind === "list" ? HEAD : STORE;
  const from = prefix + (compareKeys(after, search) < 0 ? search : `${after}\u0001`);
  return records.keys({ from, to: prefix + search + LAST_KEY, limit: PAGE + 1 })
    .map((key) => key.slice(prefix.length));
}

function subscribedKeys({ liveSessions }: Delivery): string[] {
  const keys = new Set<string>();
  let seen = 0;
  for (const { subscriptions } of liveSessions.connections()) {
    for (const { kind, target } of subscriptions.values()) if (kind === "store") keys.add(target.key);
    if ((seen += subscriptions.size) > MAX_SUBSCRIPTIONS) break;
  }
  return [...keys];
}

/** Shows the record as it is stored, so that listing migrates nothing and evicts nothing from memory. */
function describe(records: Records, kind: NameKind, { key, rule }: Readable): NameRow {
  if (kind === "view") return { key };
  if (kind === "list") {
    const head = records.peek<ListHead>(HEAD + key);
    return { key, version: head?.version, count: head?.count ?? 0 };
  }
  const { version, size, value } = records.peek<StoreRecord>(STORE + key) ?? {};
  if (value !== undefined) return { key, version, size, preview: preview(value, PREVIEW) };
  return { key, version, preview: preview(Reflect.get(rule, "initial"), PREVIEW) };
}
