/** A timer that is set for longer fires at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;
/** How deeply a value may nest. The server has a lower limit; this one only prevents a stack overflow. */
export const MAX_DEPTH = 1000;
