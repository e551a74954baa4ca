/**
 * The wait after some failures in a row. It doubles from `firstMs` up to `maxMs`, and is then multiplied by a
 * random number between `low` and `high`, so that those who failed together do not retry together.
 */
export function backOff(failures: number, firstMs: number, maxMs: number, low = 0.5, high = 1): number {
  const wait = Math.min(firstMs * 2 ** (failures - 1), Math.max(firstMs, maxMs));
  return Math.ceil(wait * (low + (high - low) * Math.random()));
}
