// An orphan is a row of `uplink_hubs` with no name and no file: an erased hub, or an import that is not complete.
import type { Sql } from "../hub/storage/sql.ts";
import { TABLES } from "../hub/storage/tables.ts";

/** One slice. Deleting overwrites what it frees, so it costs time, and room in the write-ahead log, by size. */
const SLICE_ROWS = 1000;
const SLICE_BYTES = 1024 * 1024;

export function findOrphans(sql: Sql): number[] {
  const query = "SELECT hub FROM uplink_hubs WHERE name IS NULL AND file IS NULL";
  return sql.all<{ hub: number }>(query).map(({ hub }) => hub);
}

/** Deletes a slice of an orphan's rows, within a transaction. Returns whether the orphan is gone. */
export function deleteSlice(sql: Sql, hub: number): boolean {
  let [rows, bytes] = [SLICE_ROWS, SLICE_BYTES];
  for (const [table, { key }] of Object.entries(TABLES)) {
    const first = `FROM ${table} WHERE hub = ? ORDER BY ${["hub", ...key]} LIMIT ?`;
    const text = table === "uplink_meta" ? "state" : "text";
    const sizes = sql.all<{ size: number | null }>(
      `SELECT octet_length(${text}) AS size ${first}`,
      hub,
      rows,
    );
    let count = 0;
    while (count < sizes.length && bytes > 0) bytes -= sizes[count++].size ?? 0;
    if (count > 0) sql.run(`DELETE FROM ${table} WHERE rowid IN (SELECT rowid ${first})`, hub, count);
    if ((rows -= count) === 0 || bytes <= 0) return false;
  }
  sql.run("DELETE FROM uplink_hubs WHERE hub = ?", hub);
  return true;
}
