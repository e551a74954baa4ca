// Ways to damage one hub's stored data, while the server is down.
import assert from "node:assert/strict";
import { globSync, readFileSync, writeFileSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";

/** The record of the store that the victim's timer reads. */
export const TREASURE = "hub = :hub AND key LIKE '%/any/treasure'";

/** A Durable Object's file is named by an id, so each is asked whose it is. */
function locate({ runtime, data }, hub) {
  if (runtime === "deno") {
    return { path: `${data}/uplink.sqlite`, number: `(SELECT hub FROM uplink_hubs WHERE name = '${hub}')` };
  }
  const path = globSync(`${data}/**/*.sqlite`).find((path) => {
    using database = new DatabaseSync(path);
    return database.prepare("SELECT 1 FROM sqlite_master WHERE name = 'uplink_meta'").get() &&
      database.prepare("SELECT 1 FROM uplink_meta WHERE instr(state, ?)").get(hub);
  });
  return { path, number: "0" };
}

function garble(table, column, condition) {
  return (server, hub) => {
    const { path, number } = locate(server, hub);
    using database = new DatabaseSync(path);
    const query = `UPDATE ${table} SET ${column} = substr(${column}, 1, 20) || '}{' WHERE ${condition}`;
    assert.equal(database.prepare(query.replace(":hub", number)).run().changes, 1, "a row was garbled");
  };
}

function readLayout(path, table) {
  // Closing it also moves the write-ahead log into the file.
  using database = new DatabaseSync(path);
  const [size, mapped] = ["page_size", "auto_vacuum"].map((name) =>
    database.prepare(`PRAGMA ${name}`).get()[name]
  );
  // Not `pgoffset`, which for an overflow page can be that of the page before it.
  const query = "SELECT pageno FROM dbstat WHERE name = ? AND pagetype = 'overflow'";
  return { size, mapped, overflow: database.prepare(query).all(table).map(({ pageno }) => pageno) };
}

/** Where a page's own five bytes are in the pointer map. See sqlite.org/fileformat2.html. */
function mapEntry(number, size) {
  const place = (number - 2) % (Math.floor(size / 5) + 1);
  return (number - place - 1) * size + 5 * (place - 1);
}

/** An overflow page is part of one row, so one that is full of the victim's name is no other hub's. */
function overwritePages(table) {
  return (server, hub) => {
    const { path } = locate(server, hub);
    const { size, mapped, overflow } = readLayout(path, table);
    const file = readFileSync(path);
    const page = (number) => file.subarray((number - 1) * size, number * size);
    const own = overflow.filter((number) => page(number).includes(hub.repeat(100)));
    assert.ok(own.length > 10, `pages of ${table} were overwritten`);
    for (const number of own) {
      page(number).fill(0xff);
      // With a sound map SQLite can delete a row without reading its pages, and would never meet the damage.
      if (mapped) file.fill(0xff, mapEntry(number, size), mapEntry(number, size) + 5);
    }
    writeFileSync(path, file, { flag: "r+" });
  };
}

/** `error` is what `onError` must get. The old log is read only when it is trimmed, within a write. */
export const DAMAGE = [
  { name: "a garbled head", apply: garble("uplink_meta", "state", "hub = :hub"), error: /JSON/ },
  { name: "a garbled record", apply: garble("uplink_records", "text", TREASURE), error: /JSON/ },
  { name: "a record's pages", apply: overwritePages("uplink_records"), error: /malformed/, only: "deno" },
  {
    name: "the old log's pages",
    apply: overwritePages("uplink_log"),
    error: /malformed/,
    only: "deno",
    needsTrim: true,
  },
];
