// The stored format, which docs/architecture.md describes.
import { UplinkError } from "../../../protocol/errors.ts";
import { splitText } from "../../common/text.ts";
import type { LogRow, Sql } from "./sql.ts";

export const FORMAT = 2;

/** A Durable Object's row holds 2 MB, and a character takes up to three bytes. */
const ROW_CHARACTERS = 600_000;

/** Each table's columns besides `hub`, and those that tell one hub's rows apart. */
export const TABLES: Record<string, { columns: string[]; key: string[] }> = {
  uplink_meta: {
    columns: ["format INTEGER NOT NULL", "epoch TEXT NOT NULL", "state TEXT NOT NULL"],
    key: [],
  },
  uplink_log: { columns: ["seq INTEGER NOT NULL", "size INTEGER NOT NULL", "text TEXT"], key: ["seq"] },
  uplink_records: { columns: ["key TEXT NOT NULL", "expires INTEGER", "text TEXT"], key: ["key"] },
  // Holds, in pieces, each text that is NULL in its own row. `owner` is a log row's seq or a record's key.
  uplink_overflow: {
    columns: ["owner NOT NULL", "part INTEGER NOT NULL", "text TEXT NOT NULL"],
    key: ["owner", "part"],
  },
};

const HUB_COLUMN = "hub INTEGER NOT NULL DEFAULT 0";

export function createSharedTables(sql: Sql): void {
  for (const [name, { columns, key }] of Object.entries(TABLES)) {
    sql.run(`CREATE TABLE ${name} (${[...columns, HUB_COLUMN]}, PRIMARY KEY (${["hub", ...key]}))`);
  }
}

/** For a database of one hub, whose number it returns. That is in no key, since Cloudflare bills each index. */
export function createOwnTables(sql: Sql): number {
  for (const [name, { columns, key }] of Object.entries(TABLES)) {
    const parts = [...columns, HUB_COLUMN, ...key.length > 0 ? [`PRIMARY KEY (${key})`] : []];
    sql.run(`CREATE TABLE ${name} (${parts})${name === "uplink_records" ? " WITHOUT ROWID" : ""}`);
  }
  return 0;
}

export function hasTable(sql: Sql, table: string): boolean {
  return sql.all("SELECT 1 FROM sqlite_master WHERE name = ?", table).length > 0;
}

/** Whether a database of one hub has its tables. Migrates them if they are in an earlier format. */
export function openOwnTables(sql: Sql): boolean {
  if (!hasTable(sql, "uplink_meta")) return false;
  const [{ format }] = sql.all<{ format: number }>("SELECT format FROM uplink_meta");
  checkFormat(format);
  if (format === FORMAT) return true;
  // @backcompat 0.1.0: format 1 had no `hub` column. Adding a column with a default touches no row.
  sql.transaction(() => {
    for (const name of Object.keys(TABLES)) sql.run(`ALTER TABLE ${name} ADD COLUMN ${HUB_COLUMN}`);
    sql.run("UPDATE uplink_meta SET format = ?", FORMAT);
  });
  return true;
}

export function checkFormat(format: number, subject = "The stored data", newest = FORMAT): void {
  if (format <= newest) return;
  const problem = `${subject} is in format ${format}, and this Uplink reads up to ${newest}`;
  throw new UplinkError("unsupported_format", `${problem}. Upgrade Uplink`);
}

export function insertLogRow(sql: Sql, hub: number, { seq, text }: LogRow): void {
  const query = "INSERT INTO uplink_log (hub, seq, size, text) VALUES (?, ?, ?, ?)";
  const insert = (): void => sql.run(query, hub, seq, text.length, writeOverflow(sql, hub, seq, text));
  if (text.length > ROW_CHARACTERS) sql.transaction(insert);
  else insert();
}

/** Returns what to put in the text's own row: the text, or null if it was too long and is stored in pieces. */
export function writeOverflow(sql: Sql, hub: number, owner: string | number, text: string): string | null {
  if (text.length <= ROW_CHARACTERS) return text;
  const query = "INSERT INTO uplink_overflow (hub, owner, part, text) VALUES (?, ?, ?, ?)";
  splitText(text, ROW_CHARACTERS).forEach((piece, part) => sql.run(query, hub, owner, part, piece));
  return null;
}

export function readOverflow(sql: Sql, hub: number, owner: string | number): string {
  const query = "SELECT text FROM uplink_overflow WHERE hub = ? AND owner = ? ORDER BY part";
  return sql.all<{ text: string }>(query, hub, owner).map((row) => row.text).join("");
}
