/** A record's key, and its JSON. */
export type RecordText = [key: string, text: string];

/** About how many characters of records cross in one call. */
export const PAGE_SIZE = 512 * 1024;
