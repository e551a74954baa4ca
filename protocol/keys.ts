import { UplinkError } from "./errors.ts";

/**
 * The one spelling of a key, event or action name: percent-decoded, except for `%` and `/` inside a segment.
 * Spellings that a URL parser or a proxy might fold into another key are refused.
 */
export function canonicalKey(key: string): string {
  if (!/^\/(?!_)/.test(key)) throw badKey(key);
  return key.replace(/\/([^/]*)/g, (_, segment: string) => {
    try {
      segment = decodeURIComponent(segment);
    } catch {
      // A bare "%" stands for itself.
    }
    if (/^\.{0,2}$|[\p{Cc}\p{Cs}]/u.test(segment)) throw badKey(key);
    return "/" + segment.replace(/[%/]/g, encodeURIComponent);
  });
}

function badKey(key: string): UplinkError {
  return new UplinkError("not_found", `${JSON.stringify(key.slice(0, 99))} is not a key like "/users/1"`);
}
