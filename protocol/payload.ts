import { UplinkError } from "./errors.ts";
import { getOwn, type Json, type Path, setOwn, toJson } from "./json.ts";

/**
 * Params or a result as JSON. Binary parts become base64 and are listed in `bytes`, beside the value
 * rather than inside it, so that no user data can be mistaken for them.
 */
export type Payload = [value?: Json, bytes?: Path[]];

export function pack(value: unknown, maxDepth: number): Payload {
  if (value === undefined) return [];
  let bytes: Path[] | undefined;
  const json = toJson(value, maxDepth, [], (part, path) => {
    const view = part instanceof ArrayBuffer ? new Uint8Array(part) : part;
    if (!ArrayBuffer.isView(view)) return;
    (bytes ??= []).push([...path]);
    return toBase64(new Uint8Array(view.buffer, view.byteOffset, view.byteLength));
  });
  return [json, bytes];
}

/** Puts the binary parts back, in place. Throws if a path does not lead to a base64 string. */
export function unpack(value: unknown, bytes: Path[] = []): unknown {
  const holder = [value];
  for (const path of bytes) {
    const keys = [0, ...path];
    const last = keys.pop()!;
    const parent = keys.reduce<unknown>(getOwn, holder);
    setOwn(parent as object, last, fromBase64((getOwn(parent, last) as string).trim()));
  }
  return holder[0];
}

/** For a payload from a client, which may be anything. */
export function unpackUntrusted(value: unknown, bytes?: Path[]): unknown {
  try {
    return unpack(value, bytes);
  } catch {
    throw new UplinkError("bad_request", '"bytes" must list the paths of base64 strings');
  }
}

export function toBase64(bytes: Uint8Array): string {
  let text = "";
  // In steps, as a call takes only so many arguments.
  for (let i = 0; i < bytes.length; i += 8192) text += String.fromCharCode(...bytes.subarray(i, i + 8192));
  return btoa(text);
}

export function fromBase64(text: string): Uint8Array<ArrayBuffer> {
  return Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
}
