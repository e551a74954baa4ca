import { digestOf } from "../../common/digest.ts";

/**
 * A store's version, and after a point a hash of whatever else its value rests on. It reads as a number
 * that rises with the version, as clients take the version from it.
 */
export function entityTag(version: number, basis: string): string {
  return `${version}.${digestOf(basis)}`;
}
