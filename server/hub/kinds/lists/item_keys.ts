// The record keys of a list's items. Keys sort by code point and ids by UTF-16 code unit, so ids are encoded.
// deno-lint-ignore-file no-control-regex
import type { Extent } from "../../../../protocol/lists.ts";
import { startingWith } from "../../storage/sorted_keys.ts";

export const ITEM = "item:";

/** SQLite's bindings cut text at a NUL and replace a lone surrogate, so those two are encoded. */
const ESCAPE = "\x01";
const SURROGATES = 0xd800;
/** Moves the code units from the surrogates up into the first astral plane, keeping their order. */
const ASTRAL_OFFSET = 0x10000 - SURROGATES;

/** A list's key has no control character, so no prefix starts with another. */
export function itemPrefix(list: string, generation: number): string {
  return `${ITEM}${list}\x01${generation}\x01`;
}

export function encodeId(id: string): string {
  return id.replace(/[\x00\x01\ud800-\uffff]/g, (character) => {
    const unit = character.charCodeAt(0);
    return unit < SURROGATES
      ? ESCAPE + String.fromCharCode(unit + 1)
      : String.fromCodePoint(unit + ASTRAL_OFFSET);
  });
}

export function decodeId(encoded: string): string {
  return encoded.replace(/\x01[\x01\x02]|[\u{10000}-\u{10ffff}]/gu, (found) => {
    const unit = found[0] === ESCAPE ? found.charCodeAt(1) - 1 : found.codePointAt(0)! - ASTRAL_OFFSET;
    return String.fromCharCode(unit);
  });
}

export function keysWithin(prefix: string, { after, before }: Extent): { from: string; to: string } {
  return {
    from: after === undefined ? prefix : prefix + encodeId(after + "\0"),
    to: before === undefined ? startingWith(prefix).to : prefix + encodeId(before),
  };
}
