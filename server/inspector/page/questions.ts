// What the page may ask, as the body of a POST, and what it gets back.
import type { WireError } from "../../../protocol/errors.ts";
import type { Json } from "../../../protocol/json.ts";
import type { Range } from "../../../protocol/lists.ts";
import type { ScheduledEntry, ScheduleQuery } from "../../app/schedule_types.ts";
import type { User } from "../../app/types.ts";
import type { NamePage, NameQuery } from "../../hub/introspection/names.ts";
import type { SessionPage, SessionQuery } from "../../hub/introspection/sessions.ts";
import type { Activity, ActivityQuery } from "../../hub/introspection/activity.ts";

/** A user or a guest, to whom the guards apply. With no identity, the inspector skips the guards. */
export interface Identity {
  user?: User;
}

export interface Questions {
  /** `gaveUp` is set if `allow` refused too many hubs to fill the page. */
  hubs: [{ search: string; after: string }, { names: string[]; next?: string; gaveUp?: boolean }];
  pulse: [ActivityQuery, Activity];
  names: [NameQuery, NamePage];
  /** With a `range` the key is a list's. The value is left out if it still has the `tag` given. */
  value: [{ key: string; range?: Range; reader?: Identity; tag?: string }, { tag: string; value?: Json }];
  people: [SessionQuery, SessionPage];
  /** Each entry's `params` is the start of their JSON. */
  schedule: [ScheduleQuery, { entries: ScheduledEntry[]; next: string | undefined }];
  cancel: [{ key: string }, { found: boolean }];
  retry: [{ key: string }, { found: boolean }];
  dispatch: [{ action: string; params?: Json; as?: Identity }, { result?: Json; error?: WireError }];
}

export type Question<Name extends keyof Questions> = Questions[Name][0];
export type Answer<Name extends keyof Questions> = Questions[Name][1];
