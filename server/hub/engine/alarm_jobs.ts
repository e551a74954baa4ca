/** Work that falls due by the clock, and that must be done even if nothing else wakes the hub. */
export interface AlarmJob {
  /** By the steady clock. Infinity for never. */
  dueAt(): number;
  /** Does whatever is due, which may be nothing. */
  run(): void;
  /** Like `dueAt`, but in milliseconds since 1970. The alarm meets this time exactly. */
  dueOn?(): number;
  /** Called after each flush, when the state is writable again. */
  flushed?(failed: boolean): void;
}
