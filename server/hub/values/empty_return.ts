import type { Change } from "../../../protocol/draft.ts";
import { nodeOf } from "../../../protocol/draft_node.ts";

/** The name of the first parameter, and all that follows it. */
const PARAMETER = /^(?:[\w$\s]*\()?\s*([\w$]+)\s*(?=[,)]|=>)([^]*)/;
const RETURNS_EMPTY_LITERAL = /(?:\breturn|=>|[^?]\?)\s*\[\]\s*(?:[;:}\n]|$)|:\s*\[\]$/;

/**
 * Whether a change that wrote nothing has returned `[]` or `null` as the next value.
 *
 * Running it cannot tell: `(l) => []` does just what `(l) => ids.map((id) => l.push(id))` does when there are no
 * ids, and that has to go on working. So this reads the function's text. Its answer only ever leads to a refusal.
 */
export function isEmptyInPlaceOfDraft(returned: unknown, change: Change): boolean {
  const isEmptyList = Array.isArray(returned) && !nodeOf(returned) && returned.length === 0;
  if (!isEmptyList && returned !== null) return false;
  const [, name, body] = PARAMETER.exec(`${change}`) ?? [];
  if (!name) return false;
  return !usesDraft(name, body) || isEmptyList && RETURNS_EMPTY_LITERAL.test(body);
}

/** To give it back as it is, as `over ? null : game` does, is no use of it. */
function usesDraft(name: string, body: string): boolean {
  const word = `(?<![\\w$])${name.replaceAll("$", "\\$")}(?![\\w$])`;
  const givenBack = new RegExp(
    `\\breturn\\s+${word}\\s*[;}]|\\?\\s*${word}\\s*:|:\\s*${word}\\s*(?:;|$)`,
    "g",
  );
  return new RegExp(word).test(body.replace(givenBack, ""));
}
