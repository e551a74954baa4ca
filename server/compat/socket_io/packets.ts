// Socket.IO's packets, the same in revisions 4 and 5. `decode` throws on malformed input.
import { isContainer, isPlainObject } from "../../../protocol/json.ts";

export const [CONNECT, DISCONNECT, EVENT, ACK, CONNECT_ERROR] = [0, 1, 2, 3, 4];
const [BINARY_EVENT, BINARY_ACK] = [5, 6];

/** A decoded binary packet has the type EVENT or ACK, and bytes in its data. */
export interface Packet {
  type: number;
  namespace: string;
  id?: number;
  data?: unknown;
}

const MAX_ATTACHMENTS = 100;
const FORM = /^(?:([0-3])|([56])(\d+)-)(?:(\/[^,]*),?)?(\d{1,15})?(.*)$/s;

export function encode({ type, namespace, id, data }: Packet): [text: string, attachments: Uint8Array[]] {
  const attachments: Uint8Array[] = [];
  const json = JSON.stringify(
    data,
    (_, value) =>
      value instanceof Uint8Array ? { _placeholder: true, num: attachments.push(value) - 1 } : value,
  );
  const kind = attachments.length > 0
    ? `${type === EVENT ? BINARY_EVENT : BINARY_ACK}${attachments.length}-`
    : type;
  return [`${kind}${namespace === "/" ? "" : `${namespace},`}${id ?? ""}${json ?? ""}`, attachments];
}

/** Returns how many attachments follow, and the function that makes the packet once they are there. */
export function decode(text: string): [count: number, finish: (attachments: Uint8Array[]) => Packet] {
  const [matched, plainType, binaryType, count = "0", namespace = "/", id, json] = FORM.exec(text) ?? [];
  if (!matched || Number(count) > MAX_ATTACHMENTS) throw new SyntaxError("Not a packet");
  const type = binaryType ? (Number(binaryType) === BINARY_EVENT ? EVENT : ACK) : Number(plainType);
  return [Number(count), (attachments) => {
    // Each attachment may be used once, or a small packet could stand for gigabytes.
    const unused = new Map<unknown, Uint8Array>(attachments.entries());
    const revive = (_: string, value: unknown): unknown => {
      if (!isContainer(value) || value._placeholder !== true) return value;
      const bytes = unused.get(value.num);
      if (!unused.delete(value.num)) throw new SyntaxError("No such attachment");
      return bytes;
    };
    const data = json ? JSON.parse(json, binaryType ? revive : undefined) : undefined;
    if (!fits(type, data, id)) throw new SyntaxError("The data does not fit the packet's type");
    return { type, namespace, id: id === undefined ? undefined : Number(id), data };
  }];
}

function fits(type: number, data: unknown, id: string | undefined): boolean {
  if (type === CONNECT) return data === undefined || isPlainObject(data);
  if (type === DISCONNECT) return data === undefined;
  if (!Array.isArray(data)) return false;
  return type === ACK ? id !== undefined : typeof data[0] === "string" || typeof data[0] === "number";
}
