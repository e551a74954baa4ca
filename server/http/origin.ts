import { UplinkError } from "../../protocol/errors.ts";
import type { RequestHead } from "../app/authenticate.ts";
import type { Definition } from "../app/definition.ts";

interface Admission {
  head: RequestHead;
  /** Headers for the response. */
  cors: Record<string, string>;
}

/** Checks where a request comes from. One that passes only by the wildcard loses its cookies. */
export function admitOrigin({ options: { origins = [] } }: Definition, request: Request): Admission {
  const head = { url: request.url, headers: [...request.headers] };
  const origin = request.headers.get("Origin");
  if (origin === null) return { head, cors: {} };
  if (origins.includes(origin) && origin !== "*" || isOwn(origin, request)) {
    return {
      head,
      cors: { "Access-Control-Allow-Origin": origin, "Access-Control-Allow-Credentials": "true" },
    };
  }
  if (origins.includes("*")) {
    return { head: withoutCookies(head), cors: { "Access-Control-Allow-Origin": "*" } };
  }
  const problem = `The origin ${JSON.stringify(origin)} is not in the app's "origins"`;
  throw new UplinkError("forbidden", `${problem}. If it is the server's own, have the proxy pass on Host`);
}

/** Also removes the passwords that a browser adds by itself. Only the page can add a bearer token. */
export function withoutCookies({ url, headers }: RequestHead): RequestHead {
  const ambient = ([name, value]: [string, string]): boolean =>
    name === "cookie" || name === "authorization" && !/^Bearer /i.test(value);
  return { url, headers: headers.filter((header) => !ambient(header)) };
}

export function preflight(request: Request): Response {
  return new Response(null, {
    status: 204,
    headers: {
      "Access-Control-Allow-Methods": "GET, POST",
      "Access-Control-Allow-Headers": request.headers.get("Access-Control-Request-Headers") ?? "",
      "Access-Control-Max-Age": "7200",
    },
  });
}

/** Behind a proxy that ends TLS the URL says http, so an https origin with the same host name is ours too. */
function isOwn(origin: string, { url, headers }: Request): boolean {
  const own = new URL(url);
  // Old Node clients send the bare host, as no browser can.
  if (origin === own.host) return true;
  const first = (name: string): string | undefined => headers.get(name)?.split(",")[0].trim();
  const secure = own.protocol === "https:" || first("X-Forwarded-Proto") === "https";
  return [own.host, first("X-Forwarded-Host")].some((host) =>
    host && (origin === `https://${host.replace(/:443$/, "")}` || !secure && origin === `http://${host}`)
  );
}
