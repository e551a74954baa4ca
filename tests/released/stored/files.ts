// The files that make.ts writes and the tests read.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { ROOT } from "../../../scripts/bundle.ts";

/** By the clock of the server that made the data, which took less than a minute. */
export const MADE_AT = Date.parse("2026-01-05T00:00:00Z");
export const [MINUTE, HOUR] = [60_000, 3_600_000];

/** They were given the same. One has it all in its log, and the other in a checkpoint. */
export const HUBS = ["hub-logged", "hub-checkpointed"];

/** The config that starts a server's clock that long after `MADE_AT`. */
export const clockAt = (later) => ({ lag: Date.now() - MADE_AT - later });

const pathOf = (release, name) => join(ROOT, "tests/databases", `${release}_${name}.gz`);
const read = (release, name) => gunzipSync(readFileSync(pathOf(release, name)));
/** What a release has stored is never made again, as it stands for what users have. */
const write = (release, name, text) => writeFileSync(pathOf(release, name), gzipSync(text), { flag: "wx" });

export const readExport = (release) => read(release, "export.jsonl");
export const writeExport = (release, text) => write(release, "export.jsonl", text);

export function databasesOf({ data }) {
  return readdirSync(data, { recursive: true }).filter((name) => name.endsWith(".sqlite"));
}

/** A stopped server's databases, as JSON that has each one's bytes in Base64 under its path. */
export function saveData(release, server) {
  const files = databasesOf(server).map((name) => [name, readFileSync(join(server.data, name), "base64")]);
  write(release, `${server.runtime}.json`, JSON.stringify(Object.fromEntries(files)));
}

export function restoreData(release, { runtime, data }) {
  for (const [name, bytes] of Object.entries(JSON.parse(read(release, `${runtime}.json`)))) {
    mkdirSync(dirname(join(data, name)), { recursive: true });
    writeFileSync(join(data, name), bytes, "base64");
  }
}
