/** Something that is kept or dropped as a whole. */
export interface Usage {
  bytes: number;
  /** By the wall clock. */
  usedAt: number;
}

/** What does not fit, if the most recently used come first. One that is too large evicts nothing. */
export function overBudget(all: Usage[], maxBytes: number): Set<Usage> {
  const over = new Set<Usage>();
  let room = maxBytes;
  for (const one of [...all].sort((a, b) => a.usedAt === b.usedAt ? 0 : b.usedAt - a.usedAt)) {
    if (one.bytes > room) over.add(one);
    else room -= one.bytes;
  }
  return over;
}

/** The size of a text in UTF-8, and a digest (FNV-1a) that tells it from another. */
export function measure(text: string): { bytes: number; digest: number } {
  const encoded = new TextEncoder().encode(text);
  let digest = 0x811c9dc5;
  for (let i = 0; i < encoded.length; i++) digest = Math.imul(digest ^ encoded[i], 0x01000193);
  return { bytes: encoded.length, digest };
}
