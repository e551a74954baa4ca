// @backcompat 0.1.0: its server has no `POST /_read`, so stores are read singly until they are of one commit.
import type { UplinkError } from "../../protocol/errors.ts";
import type { Json } from "../../protocol/json.ts";
import type { Endpoint } from "../connection/endpoint.ts";
import { Session } from "../core/session.ts";
import { capture, type Preloaded } from "./snapshot.ts";

const MAX_PASSES = 4;

interface Reading {
  epoch: string;
  version: number;
  value: Json;
}

/** Versions only rise, so if two passes agree, all the stores had these values between them. */
export async function readSeparately(endpoint: Endpoint, keys: string[]): Promise<Preloaded> {
  let before: Reading[] | undefined;
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    const now = await Promise.all(keys.map((key) => readOne(endpoint, key)));
    const epoch = now[0]?.epoch ?? "";
    const agrees = (one: Reading, i: number): boolean =>
      one.epoch === epoch && before?.[i].epoch === epoch && before[i].version === one.version;
    if (keys.length < 2 || now.every(agrees)) {
      const stores = now.map(({ version, value }, i) => [keys[i], { version, value }]);
      return { epoch, stores: Object.fromEntries(stores) };
    }
    before = now;
  }
  return readBySession(endpoint, keys);
}

async function readOne(endpoint: Endpoint, key: string): Promise<Reading> {
  const [value, headers] = await endpoint.read(key);
  const version = Number(/\d+/.exec(headers.get("ETag") ?? "")?.[0] ?? -1);
  return { epoch: headers.get("Uplink-Epoch") ?? "", version, value: value as Json };
}

/** Stores that keep changing can be read as of one commit only through a session. */
async function readBySession(endpoint: Endpoint, keys: string[]): Promise<Preloaded> {
  const session = new Session({ ...endpoint.options, transports: ["poll"], reconnect: false });
  try {
    return await new Promise((resolve, reject: (error: UplinkError) => void) => {
      for (const key of keys) session.subscribers.add(key, { onValue() {}, onError: reject });
      session.hooks.on("commit", () => resolve(capture(session)));
      session.connection.start();
    });
  } finally {
    session.close();
  }
}
