import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Scene } from "../harness/suite.ts";

export const LIMITS = { exportBytes: 3_000_000, memoryBytes: 4_000_000 };
export const HASTY = { retentionMs: 100, sessionMs: 200, transferMs: 300 };

export const lifeEntry = (runtime) => ({
  entry: `tests/hubs/fixture/lifecycle_${runtime === "deno" ? "deno" : "worker"}.ts`,
});

/** Another hub on the same server. */
export const beside = ({ server }, hub) => new Scene(server, "ws", hub);
export const epochOf = async (scene) =>
  (await scene.request("/any/a", { method: "HEAD" })).headers.get("Uplink-Epoch");
export const exported = async (scene) => await (await scene.request("/../export")).text();
export const listed = async ({ host, hub }) => (await host.hubs({ prefix: hub })).includes(hub);

/** The names of the server's data files that hold `text`. */
export function filesWith({ server }, text) {
  return readdirSync(server.data, { recursive: true, withFileTypes: true })
    .filter((file) => file.isFile() && readFileSync(join(file.parentPath, file.name)).includes(text))
    .map((file) => file.name);
}
