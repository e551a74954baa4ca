// Lists as plain requests and the host read them. What these return can cross an RPC call.
import type { Range } from "../../../protocol/lists.ts";
import type { WindowName } from "../../app/windows.ts";
import { toItems } from "../kinds/lists/list_reader.ts";
import type { Reader } from "../engine/reader.ts";

export type ListQuery = ["count"] | ["get", id: string] | ["range", range: Range];

/** The answer as JSON, in an array, which is empty if there is none. */
export function queryList({ lists }: Reader, key: string, query: ListQuery): string {
  const list = lists.open(key);
  const answer = query[0] === "count"
    ? list.count
    : query[0] === "get"
    ? list.get(query[1])
    : list.range(query[1]);
  return JSON.stringify(answer === undefined ? [] : [answer]);
}

/** A window's `Page` as JSON, with a version from which a subscriber can go on. */
export function readWindow(
  { lists }: Reader,
  { list, extent }: WindowName,
): { text: string; version: number } {
  const { version } = lists.headForClient(list);
  const { rows, more } = lists.rows(list, extent);
  return { text: JSON.stringify({ items: toItems(rows, extent), more }), version };
}
