import type { UplinkError } from "../../protocol/errors.ts";
import { getOwn, isPlainObject, type Json } from "../../protocol/json.ts";
import { toExtent, windowKey } from "../../protocol/lists.ts";
import type { ScheduleQuery } from "../app/schedule_types.ts";
import type { User } from "../app/types.ts";
import { badRequest } from "../common/errors.ts";
import type { Call } from "../hub/api/calls.ts";
import { preview } from "../hub/introspection/preview.ts";
import type { HubQuery } from "../hub/lifecycle/directory.ts";
import type { Answer, Identity, Questions } from "./page/questions.ts";

/** One request that `allow` has accepted. */
interface Inquiry {
  body: Json | undefined;
  call: Call;
  hubs(inquiry: HubQuery): Promise<string[]>;
  allows(hub: string): Promise<boolean>;
}

const PAGE = 50;
const PARAMS_PREVIEW = 200;
const HUBS_AT_ONCE = 1000;
/** The most hubs that are checked for one page. `allow` runs for each, and may do I/O. */
const MAX_HUBS_TRIED = 10_000;

/** An answer that is a string is JSON already. */
const ANSWERS: { [Name in keyof Questions]: (inquiry: Inquiry) => Promise<Answer<Name> | string> } = {
  /** `allow` decides for each hub, and a name that it refuses is not revealed, even as a cursor. */
  async hubs({ body, hubs, allows }) {
    const names: string[] = [];
    const prefix = text(body, "search");
    let after = text(body, "after");
    for (let tried = 0; tried < MAX_HUBS_TRIED; tried += HUBS_AT_ONCE) {
      const found = await hubs({ prefix, after, limit: HUBS_AT_ONCE });
      for (const name of found) {
        if (!await allows(name)) continue;
        if (names.length === PAGE) return { names, next: names.at(-1) };
        names.push(name);
      }
      if (found.length < HUBS_AT_ONCE) return { names };
      after = found.at(-1)!;
    }
    return { names, next: names.at(-1), gaveUp: true };
  },

  pulse: ({ body, call }) =>
    call("pulse", { recording: text(body, "recording"), after: count(body, "after") }),

  names({ body, call }) {
    const kind = text(body, "kind");
    if (kind !== "store" && kind !== "list" && kind !== "view") throw bad("kind", "store, list or view");
    const reader = identity(body, "reader");
    return call("names", { kind, search: text(body, "search"), after: text(body, "after"), reader });
  },

  async value({ body, call }) {
    const [key, range] = [text(body, "key"), getOwn(body, "range")];
    const name = range === undefined ? key : windowKey(key, toExtent(range));
    const { tag, text: value } = await call("read", name, identity(body, "reader"));
    return tag === text(body, "tag") ? { tag } : `{"tag":${JSON.stringify(tag)},"value":${value}}`;
  },

  people: ({ body, call }) => call("people", { search: text(body, "search"), skip: count(body, "skip") }),

  async schedule({ body, call }) {
    const status = (text(body, "status") || undefined) as ScheduleQuery["status"];
    const page = await call("scheduled", { status, after: text(body, "after"), limit: PAGE });
    const after = page.at(-1)?.cursor;
    // A page of large entries is short, so only one more call tells whether it is the last.
    const more = after !== undefined && (await call("scheduled", { status, after, limit: 1 })).length > 0;
    const entries = page.map((entry) => ({
      ...entry,
      params: entry.params === undefined ? "" : preview(entry.params, PARAMS_PREVIEW),
    }));
    return { entries, next: more ? after : undefined };
  },

  cancel: async ({ body, call }) => ({ found: await call("cancel", text(body, "key")) }),

  retry: async ({ body, call }) => ({ found: await call("retry", text(body, "key")) }),

  /** Internal actions do not exist for a user or a guest, as for a client. */
  dispatch({ body, call }) {
    const as = identity(body, "as");
    return call("act", text(body, "action"), [getOwn(body, "params") as Json], as?.user, undefined, !as);
  },
};

/** Resolves to JSON text. */
export async function answer(question: unknown, inquiry: Inquiry): Promise<string> {
  if (typeof question !== "string" || !Object.hasOwn(ANSWERS, question)) {
    throw bad("ask", `one of ${Object.keys(ANSWERS).join(", ")} and export`);
  }
  const answered = await ANSWERS[question as keyof Questions](inquiry);
  return typeof answered === "string" ? answered : JSON.stringify(answered);
}

function text(body: Json | undefined, name: string): string {
  const value = getOwn(body, name) ?? "";
  if (typeof value !== "string") throw bad(name, "a string");
  return value;
}

function count(body: Json | undefined, name: string): number {
  const value = getOwn(body, name) ?? 0;
  if (!Number.isSafeInteger(value) || (value as number) < 0) throw bad(name, "a whole number from 0");
  return value as number;
}

function identity(body: Json | undefined, name: string): Identity | undefined {
  const value = getOwn(body, name);
  if (value === undefined) return;
  const user = getOwn(value, "user");
  if (isPlainObject(value) && (user === undefined || typeof getOwn(user, "id") === "string")) {
    return { user: user as User | undefined };
  }
  throw bad(name, '{} for a guest, or { user } with a string as its "id"');
}

function bad(name: string, expected: string): UplinkError {
  return badRequest(`"${name}" must be ${expected}`);
}
