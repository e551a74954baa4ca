// Any page can load a script from any server, and its request names no origin.
// So the cookies of a JSONP client are ignored, and its callback must be a plain name.
import { badRequest } from "../../common/errors.ts";

export interface JsonpOptions {
  /** Also serve JSONP polling. Any site can then connect, though without its visitors' cookies. */
  jsonp?: boolean;
}

export function checkCallback(
  name: string | null | undefined,
  form = /^[A-Za-z_$][\w$]*(\.[\w$]+)*$/,
): string {
  if (name && name.length <= 100 && form.test(name)) return name;
  throw badRequest("The JSONP callback is not a plain name");
}

export function jsonpResponse(callback: string, argument: unknown, type = "text/javascript"): Response {
  return textResponse(`${callback}(${asciiOnly(JSON.stringify(argument))});`, 200, type);
}

export function textResponse(text: string, status = 200, type = "text/plain"): Response {
  return new Response(text, { status, headers: { "Content-Type": `${type}; charset=utf-8` } });
}

/** JSON text that reads the same under every encoding. */
export function asciiOnly(json: string): string {
  return json.replace(/[\u007f-\uffff]/g, (unit) => "\\u" + unit.charCodeAt(0).toString(16).padStart(4, "0"));
}
