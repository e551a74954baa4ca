import { type Json, toJson } from "../../protocol/json.ts";
import type { Limits } from "../app/limits.ts";
import { badRequest, overLimit } from "../common/errors.ts";

/** Counts while reading, as `Content-Length` may be missing or untrue. */
export async function readBytes(request: Request, limit: number): Promise<Uint8Array> {
  if (Number(request.headers.get("Content-Length")) > limit) throw overLimit("The body", limit);
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
      if ((size += chunk.length) > limit) break;
      chunks.push(chunk);
    }
  } catch {
    throw badRequest("The body was cut short");
  }
  if (size > limit) throw overLimit("The body", limit);
  return concatBytes(chunks);
}

export function concatBytes(parts: ArrayLike<number>[]): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(parts.reduce((size, part) => size + part.length, 0));
  parts.reduce<number>((offset, part) => (bytes.set(part, offset), offset + part.length), 0);
  return bytes;
}

export async function readText(request: Request, limit: number): Promise<string> {
  const bytes = await readBytes(request, limit);
  const compression = request.headers.get("Content-Encoding") ?? "identity";
  if (compression !== "identity") {
    throw badRequest(`The body is encoded as ${compression}. Send it uncompressed`);
  }
  const encoding = detectEncoding(bytes, request.headers.get("Content-Type") ?? "");
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw badRequest(`The body cannot be decoded as ${encoding}. Send it as UTF-8`);
  }
}

/** The body as JSON, whatever its content type says. An empty one is undefined. */
export async function readJson(request: Request, limits: Limits): Promise<Json | undefined> {
  const text = await readText(request, limits.messageBytes);
  if (text.trim() === "") return;
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw badRequest(`The body is not JSON: ${(error as Error).message}`);
  }
  return toJson(value, limits.depth);
}

/** The bytes count for more than the header, which tools often leave at a default. */
function detectEncoding(bytes: Uint8Array, contentType: string): string {
  const [a, b, c, d] = bytes;
  if (a === 0 && b === 0 || c === 0 && d === 0 && (b === 0 || b === 0xfe)) return "UTF-32";
  // JSON starts with an ASCII character, so in UTF-16 one of the first two bytes is zero.
  if (a === 0xff && b === 0xfe || b === 0) return "UTF-16LE";
  if (a === 0xfe && b === 0xff || a === 0) return "UTF-16BE";
  const declared = /charset="?([\w-]+)/i.exec(contentType)?.[1];
  return !declared || /^(utf|(us-)?ascii)/i.test(declared) || isUtf8(bytes) ? "UTF-8" : declared;
}

function isUtf8(bytes: Uint8Array): boolean {
  try {
    new TextDecoder("UTF-8", { fatal: true }).decode(bytes);
    return true;
  } catch {
    return false;
  }
}
