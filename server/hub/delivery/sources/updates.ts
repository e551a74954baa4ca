// Encodes the change from one value to another, for subscribers and for followers.
import { diff } from "../../../../protocol/diff.ts";
import type { Json } from "../../../../protocol/json.ts";
import { netPatch } from "../../values/net_patch.ts";
import type { SizedValue } from "../../values/staged_value.ts";

/** `change` is the JSON of the message's `diff` member, and perhaps of its `from`. */
export function updateMessage(key: string, version: number, change: string): string {
  return `{"type":"update","key":${JSON.stringify(key)},"version":${version},${change}}`;
}

export const NO_DIFF = '"diff":[]';

/** Nothing if the value is shorter than the patch. With `net`, the patch names nothing that is gone. */
export function diffMember(
  before: Json,
  { value, size }: SizedValue,
  { splice, net }: { splice: boolean; net?: boolean },
): string | undefined {
  const { patch } = diff(before, value, Infinity, { splice, checked: true });
  if (patch.length === 0) return NO_DIFF;
  // In a patch between two values, only a removal names what is gone.
  const namesGone = net && patch.some(({ op }) => op === "remove");
  const text = JSON.stringify(namesGone ? netPatch(patch, value) : patch);
  return text.length < size ? `"diff":${text}` : undefined;
}
