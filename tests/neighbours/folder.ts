// An app on a real data folder, in the test's own process.
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { defineUplink } from "../../mod.ts";
import { createUplink } from "../../server/deno/mod.ts";

export class Folder {
  /** What `onError` was given. */
  errors = [];
  /** How often "/tick" has run, by hub. */
  ticks = {};

  constructor(limits = {}, path = Deno.makeTempDirSync()) {
    this.path = path;
    this.file = join(path, "uplink.sqlite");
    const onError = (error, { hub, source }) => this.errors.push({ hub, source, message: error.message });
    this.app = defineUplink({ hubs: [":name"], limits, onError })
      .store("/text", { initial: "" })
      .list("/items")
      .action("/fill", (tx, [count, text]) => {
        while (count--) tx.list("/items").append(text);
      })
      .action("/tick", (tx) => void (this.ticks[tx.hub] = (this.ticks[tx.hub] ?? 0) + 1))
      .action("/end", (tx) => tx.destroy());
    this.start();
  }

  start() {
    this.uplink = createUplink(this.app, { dataDir: this.path });
  }

  /** `meanwhile` runs while the server is down. */
  async restart(meanwhile) {
    await this.uplink.close();
    await meanwhile?.();
    this.start();
  }

  hub(name) {
    return this.uplink.hub(name);
  }

  /** Adds thousands of items. */
  async fill(hub, thousands, text) {
    while (thousands--) await this.hub(hub).dispatch("/fill", [1000, text]);
  }

  /** Through a connection of its own, as another program would. */
  sql(query, ...params) {
    using database = new DatabaseSync(this.file);
    return database.prepare(query).all(...params);
  }

  exec(script) {
    using database = new DatabaseSync(this.file);
    database.exec(script);
  }

  count(table, condition = "1") {
    return this.sql(`SELECT count(*) AS count FROM uplink_${table} WHERE ${condition}`)[0].count;
  }

  get size() {
    return statSync(this.file).size;
  }

  /** Only while the server is down, as closing a file drops the process's locks on it. */
  has(text) {
    return readdirSync(this.path).some((name) => readFileSync(join(this.path, name)).includes(text));
  }

  /** Overwrites the pages that a query of `dbstat` finds. Only while the server is down. */
  damage(condition) {
    const pages = this.sql(`SELECT pageno, pgsize FROM dbstat WHERE ${condition}`);
    const bytes = readFileSync(this.file);
    for (const { pageno, pgsize } of pages) bytes.fill(0xff, (pageno - 1) * pgsize, pageno * pgsize);
    writeFileSync(this.file, bytes);
    return pages.length;
  }

  async [Symbol.asyncDispose]() {
    await this.uplink.close();
    Deno.removeSync(this.path, { recursive: true });
  }
}

/** The condition for one hub's rows. */
export const of = (name) => `hub = (SELECT hub FROM uplink_hubs WHERE name = '${name}')`;
