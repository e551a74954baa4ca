// The handlers of the hub calls that read stores, views and lists.
import { UplinkError } from "../../../protocol/errors.ts";
import type { Range } from "../../../protocol/lists.ts";
import { share } from "../../../protocol/patch.ts";
import { resolveReadable } from "../../app/readable.ts";
import type { User } from "../../app/types.ts";
import { digestOf } from "../../common/digest.ts";
import type { HubParts } from "../introspection/hub_parts.ts";

export type ListQuery = ["count"] | ["get", id: string] | ["range", range: Range];

type Asking = { user?: User };

export interface KeyContent {
  /** The value as JSON. */
  text: string;
  version: number;
  epoch: string;
  written: boolean;
  /** The ETag, which changes whenever the value may have. */
  tag: string;
}

/** A read of several stores is held in memory whole, and has to cross an RPC call. */
const MAX_READ_STORES = 4;

/** With `asking`, the guard applies. */
export function readKey({ context, engine, delivery }: HubParts, key: string, asking?: Asking): KeyContent {
  const target = resolveReadable(context.definition, key);
  const user = share(undefined, asking?.user);
  if (asking) delivery.subscriptions.guards.check(target, user);
  const { value, version, written = false, hidesVersion } = delivery.sources.of(target).read(target, user);
  const [text, { epoch }] = [JSON.stringify(value), engine.reader];
  // Clients read the version from the tag's start. The hash covers all else that the value depends on.
  const tag = `${hidesVersion ? 0 : version}.${digestOf(written ? epoch : epoch + text)}`;
  return { text, version, epoch, written, tag };
}

/** Several keys as of one commit, as JSON. */
export function readKeys(hub: HubParts, names: string[], asking: Asking): string {
  const { definition, limits } = hub.context;
  let available = MAX_READ_STORES * limits.storeBytes;
  const members = [...new Set(names.map((name) => resolveReadable(definition, name).key))].map((key) => {
    const { text, version } = readKey(hub, key, asking);
    if ((available -= text.length) < 0) {
      throw new UplinkError("too_large", "The stores are too large to read at once");
    }
    return `${JSON.stringify(key)}:{"version":${version},"value":${text}}`;
  });
  return `{"epoch":"${hub.engine.reader.epoch}","stores":{${members.join(",")}}}`;
}

/** The answer as JSON, in an array, which is empty if there is none. */
export function queryList({ engine }: HubParts, key: string, [kind, argument]: ListQuery): string {
  const list = engine.reader.lists.open(key);
  const answer = kind === "count" ? list.count : kind === "get" ? list.get(argument) : list.range(argument);
  return JSON.stringify(answer === undefined ? [] : [answer]);
}
