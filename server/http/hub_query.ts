import { badRequest } from "../common/errors.ts";

/** Which page of hubs to list. */
export interface HubQuery {
  /** Only names that start with this. */
  prefix?: string;
  /** The last name of the page before. */
  after?: string;
  /** At most 1,000, which is the default. A shorter page is the last. */
  limit?: number;
}

const MAX_PAGE = 1000;

export function resolveHubQuery(query: HubQuery = {}): Required<HubQuery> {
  const { prefix = "", after = "", limit = MAX_PAGE } = query ?? {};
  if (typeof query !== "object" || typeof prefix !== "string" || typeof after !== "string") {
    throw badRequest("hubs takes { prefix, after, limit }, with strings for the first two");
  }
  if (Number.isInteger(limit) && limit >= 1 && limit <= MAX_PAGE) return { prefix, after, limit };
  const fix = `Make it a whole number from 1 to ${MAX_PAGE}, and go on with "after"`;
  throw badRequest(`The limit of hubs is ${limit}. ${fix}`);
}
