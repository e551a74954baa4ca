import type { Numbered } from "../../protocol/messages.ts";
import type { Connection } from "../connection/connection.ts";

/**
 * @backcompat 0.1.0: its server does not number its answers. It does refuse a bad key, and answers in order.
 * So a request's number is sent ahead of it as a key, and the refusal of that key stands for the answer.
 */
export function sendFence(connection: Connection, sub: number): number {
  connection.send({ type: "subscribeTo", key: `${sub}` });
  return sub;
}

/** The number of the request that an error answers, or 0. A fence has its number as its key. */
export function requestOf({ sub, key }: Numbered & { key?: string }): number {
  return sub ?? (Number(key) || 0);
}
