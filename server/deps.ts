// A module imported by URL gets no import map, so dependencies are named here, once, in full.
export { type Context, Hono } from "npm:hono@^5";
export { basePath } from "npm:hono@^5/route";

/** @backcompat 0.1.0: optional, as its Workers have no alias for this package, and must still build. */
export const croner: typeof import("npm:croner@^11") | undefined = await import("npm:croner@^11")
  .catch(() => undefined);
