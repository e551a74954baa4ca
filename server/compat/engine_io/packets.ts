// Engine.IO's packets and polling bodies, in revisions 3 and 4. A decoder throws on malformed input.
import { fromBase64, toBase64 } from "../../../protocol/payload.ts";
import { concatBytes } from "../../http/body.ts";
import { type Data, splitByLength } from "../common/bridged_client.ts";

export type Revision = 3 | 4;

/** Text is a type digit and its data. Bytes are a binary message. */
export type Packet = Data;

export const [OPEN, CLOSE, PING, PONG, MESSAGE, UPGRADE, NOOP] = "0123456";

const SEPARATOR = "\x1e";
const BINARY_MESSAGE = 4;

export function toFrame(packet: Packet, revision: Revision, base64: boolean): Data {
  if (typeof packet === "string") return packet;
  if (base64) return (revision === 3 ? "b4" : "b") + toBase64(packet);
  return revision === 3 ? concatBytes([[BINARY_MESSAGE], packet]) : packet;
}

export function fromFrame(frame: Data, revision: Revision): Packet {
  if (typeof frame !== "string") {
    if (revision === 3 && frame[0] !== BINARY_MESSAGE) throw new SyntaxError("Not a binary message");
    return revision === 3 ? frame.subarray(1) : frame;
  }
  if (frame[0] === "b") return fromBase64(frame.slice(revision === 3 ? 2 : 1));
  if (!/^[0-6]/.test(frame)) throw new SyntaxError("Not a packet type");
  return frame;
}

export function toTextBody(frames: string[], revision: Revision): string {
  return revision === 4 ? frames.join(SEPARATOR) : frames.map((frame) => `${frame.length}:${frame}`).join("");
}

export function fromTextBody(body: string, revision: Revision): string[] {
  if (revision === 4 || body === "") return body.split(SEPARATOR);
  return [...splitByLength(body, /(\d{1,9}):/y)];
}

/** Revision 3 only: a kind byte, the length as one byte per digit, 0xff, and the packet. */
export function toBinaryBody(packets: Packet[]): Uint8Array<ArrayBuffer> {
  return concatBytes(packets.flatMap((packet) => {
    const text = typeof packet === "string";
    const bytes = text ? new TextEncoder().encode(packet) : concatBytes([[BINARY_MESSAGE], packet]);
    return [[text ? 0 : 1, ...Array.from(`${bytes.length}`, Number), 0xff], bytes];
  }));
}

export function fromBinaryBody(body: Uint8Array): Data[] {
  const frames: Data[] = [];
  for (let at = 0; at < body.length;) {
    const start = body.indexOf(0xff, at) + 1;
    const length = start > at + 2 && start < at + 12
      ? Number(body.subarray(at + 1, start - 1).join(""))
      : NaN;
    const bytes = body.subarray(start, start + length);
    if (bytes.length !== length) throw new SyntaxError("A packet's length is wrong");
    frames.push(body[at] === 0 ? new TextDecoder("utf-8", { fatal: true }).decode(bytes) : bytes);
    at = start + length;
  }
  return frames;
}

/** The 1.x clients encode a polling body as UTF-8 twice. Any other text is returned as it is. */
export function decodeTwice(text: string): string {
  if (!/[\x80-\xff]/.test(text) || /[\u0100-\uffff]/.test(text)) return text;
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(
      Uint8Array.from(text, (unit) => unit.charCodeAt(0)),
    );
  } catch {
    return text;
  }
}

export function encodeTwice(text: string): string {
  return Array.from(new TextEncoder().encode(text), (byte) => String.fromCharCode(byte)).join("");
}
