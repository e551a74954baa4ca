import { checkPageLimit, MAX_PAGE } from "../../app/limits.ts";
import { badRequest } from "../../common/errors.ts";
import { compareKeys } from "../storage/sorted_keys.ts";
import type { Sql } from "../storage/sql.ts";

/** Which page of hubs to list. */
export interface HubQuery {
  /** Only names that start with this. */
  prefix?: string;
  /** The last name of the page before. */
  after?: string;
  /** At most 1,000, which is the default. A shorter page is the last. */
  limit?: number;
}

export type HubPage = Required<HubQuery>;

export function resolveHubQuery(query: HubQuery = {}): HubPage {
  const { prefix = "", after = "", limit = MAX_PAGE } = query ?? {};
  if (typeof query !== "object" || typeof prefix !== "string" || typeof after !== "string") {
    throw badRequest("hubs takes { prefix, after, limit }, with strings for the first two");
  }
  return { prefix, after, limit: checkPageLimit(limit) };
}

/** Reads a page from `source`, a table or a query with the column `name`, in the order of code points. */
export function listHubNames(sql: Sql, source: string, { prefix, after, limit }: HubPage): string[] {
  // A single lower bound lets SQLite seek in the index. No UTF-8 has the byte FF, so it ends the prefix.
  const [operator, start] = after !== "" && compareKeys(after, prefix) >= 0 ? [">", after] : [">=", prefix];
  const range = `name ${operator} ? AND name < ? || x'ff'`;
  const query = `SELECT name FROM ${source} WHERE ${range} ORDER BY name LIMIT ?`;
  return sql.all<{ name: string }>(query, start, prefix, limit).map(({ name }) => name);
}
