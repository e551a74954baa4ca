// The handlers of the hub calls that read stores, views and lists.
import { UplinkError } from "../../../protocol/errors.ts";
import type { Range } from "../../../protocol/lists.ts";
import { share } from "../../../protocol/patch.ts";
import { isView, type Resolved, type StoreRule } from "../../app/definition.ts";
import { isWindow, resolveReadable, type WindowName } from "../../app/readable.ts";
import type { User } from "../../app/types.ts";
import type { Reader } from "../engine/reader.ts";
import { toItems } from "../kinds/lists/list_reader.ts";
import type { HubParts } from "./call.ts";
import { entityTag } from "./entity_tag.ts";

export type ListQuery = ["count"] | ["get", id: string] | ["range", range: Range];

export interface Reading {
  /** The value as JSON. */
  text: string;
  version: number;
  epoch: string;
  written: boolean;
  /** Changes whenever the value may have. */
  tag: string;
}

/** A read of several stores is held in memory whole, and has to cross an RPC call. */
const MAX_READ_STORES = 4;

/** With `asking`, the guard applies. */
export function readKey(hub: HubParts, key: string, asking?: { user?: User }): Reading {
  const { reader } = hub.engine;
  const target = resolveReadable(hub.context.definition, key);
  const user = share(undefined, asking?.user);
  if (asking) hub.delivery.guards.check(target, user);
  if (isWindow(target)) {
    const [{ text, version }, { epoch }] = [readWindow(reader, target), reader];
    return { text, version, epoch, written: false, tag: entityTag(version, epoch + text) };
  }
  if (isView(target)) {
    const { value, version } = hub.delivery.views.read(target, user);
    const [text, { epoch }] = [JSON.stringify(value), reader];
    // Of the value alone: a version would move with changes that this reader is not to see.
    return { text, version, epoch, written: false, tag: entityTag(0, epoch + text) };
  }
  const { value, version, written } = reader.read(target as Resolved<StoreRule>);
  const [text, { epoch }] = [JSON.stringify(value), reader];
  return { text, version, epoch, written, tag: entityTag(version, written ? epoch : epoch + text) };
}

/** Several keys as of one commit, as JSON. */
export function readKeys(hub: HubParts, names: string[], asking: { user?: User }): string {
  const { definition, limits } = hub.context;
  let room = MAX_READ_STORES * limits.storeBytes;
  const members = [...new Set(names.map((name) => resolveReadable(definition, name).key))].map((key) => {
    const { text, version } = readKey(hub, key, asking);
    if ((room -= text.length) < 0) {
      throw new UplinkError("too_large", "The stores are too large to read at once");
    }
    return `${JSON.stringify(key)}:{"version":${version},"value":${text}}`;
  });
  return `{"epoch":"${hub.engine.reader.epoch}","stores":{${members.join(",")}}}`;
}

/** The answer as JSON, in an array, which is empty if there is none. */
export function queryList({ engine }: HubParts, key: string, query: ListQuery): string {
  const list = engine.reader.lists.open(key);
  const answer = query[0] === "count"
    ? list.count
    : query[0] === "get"
    ? list.get(query[1])
    : list.range(query[1]);
  return JSON.stringify(answer === undefined ? [] : [answer]);
}

/** A window's `Page` as JSON, with a version from which a subscriber can go on. */
function readWindow(
  { lists }: Reader,
  { list, extent }: WindowName,
): { text: string; version: number } {
  const { version } = lists.headForClient(list);
  const { rows, more } = lists.rows(list, extent);
  return { text: JSON.stringify({ items: toItems(rows, extent), more }), version };
}
