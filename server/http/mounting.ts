// Lets the routes be mounted in another copy of Hono, such as the app's own Hono 4.
import { basePath, type Context, type Hono } from "../deps.ts";

// Hono's class has private members, so only `any` is assignable to another copy's class. TypeScript compares
// an empty interface as its base, so `AnyCopy` is assignable like `any`, but leaves every member typed.
// deno-lint-ignore no-explicit-any
type Anything = any;
interface AnyCopy extends Anything {}

/** A Hono app that any copy of Hono 4 or 5 can mount. `mount` and `fire` are Hono 4's alone. */
export type Routes = Hono & AnyCopy & { mount: never; fire: never };

export function mountable(routes: Pick<Hono, "fetch">): Routes {
  return routes as Routes;
}

/** From the raw URL, as Hono's own path is already partly decoded. */
export function pathBelowMount(c: Context): string {
  const mountDepth = mountPath(c).split("/").filter(Boolean).length;
  return "/" + c.req.url.split(/[?#]/, 1)[0].split("/").slice(3 + mountDepth).join("/");
}

function mountPath(c: Context): string {
  try {
    return basePath(c);
  } catch {
    return foreignMountPath(c.req);
  }
}

/** Each copy keeps the matched routes under its own symbol, so a proxy maps ours to the other copy's. */
function foreignMountPath(request: Context["req"]): string {
  const [foreignSymbol] = Object.getOwnPropertySymbols(Object.getPrototypeOf(request));
  // Before Hono 4.8 there was no symbol, and the route's pattern was public.
  if (!foreignSymbol) return String(Reflect.get(request, "routePath")).replace(/\/\*$/, "");
  const req = new Proxy(request, {
    get: (target, key) => Reflect.get(target, typeof key === "symbol" ? foreignSymbol : key),
  });
  return basePath({ req } as Context);
}
