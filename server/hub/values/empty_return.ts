import type { Change } from "../../../protocol/draft.ts";
import { nodeOf } from "../../../protocol/draft_node.ts";

/** Captures a function's first parameter, unless it is destructured, and its body. */
const PARTS = /^(?:[\w$\s]*\(\s*([\w$]+)?[^()]*\)|([\w$]+))\s*(?:=>)?\s*([^]*)$/;
const NESTED_FUNCTION = /=>|\bfunction\b/;
const ENDS_IN_EMPTY_ARRAY = /(?:^|\breturn|[^?]\?|[:,])\s*\[\]\s*\)*\s*(?:[;:}]|$)/m;

/**
 * Whether a change that wrote nothing has returned `[]` or `null` as the next value.
 *
 * Running it cannot tell: `(l) => []` does just what `(l) => ids.map((id) => l.push(id))` does when there are no
 * ids, and that has to go on working. So this reads the function's text, and returns false when in doubt.
 */
export function isEmptyInPlaceOfDraft(returned: unknown, change: Change): boolean {
  const isEmptyArray = Array.isArray(returned) && !nodeOf(returned) && returned.length === 0;
  if (!isEmptyArray && returned !== null) return false;
  const [, enclosed, bare, body = ""] = PARTS.exec(`${change}`) ?? [];
  const name = (enclosed ?? bare)?.replaceAll("$", "\\$");
  const draft = `(?<![\\w$])${name}(?![\\w$])`;
  if (name && !new RegExp(draft).test(body)) return true;
  if (NESTED_FUNCTION.test(body)) return false;
  if (isEmptyArray) return ENDS_IN_EMPTY_ARRAY.test(body);
  const nullOrDraft = `\\?\\s*(?:null\\s*:\\s*${draft}|${draft}\\s*:\\s*null)[\\s);}]*$`;
  return body === "null" || new RegExp(nullOrDraft).test(body);
}
