/** Serves on loopback. Where V8 exposes it, `/collect` runs the garbage collector before memory is read. */
export function serve(handler: (request: Request) => Response | Promise<Response>): void {
  const { gc } = globalThis as { gc?(options: object): void };
  Deno.serve({ hostname: "127.0.0.1", port: Number(Deno.env.get("PORT")) }, (request) => {
    if (!gc || !request.url.endsWith("/collect")) return handler(request);
    gc({ type: "major", execution: "sync", flavor: "last-resort" });
    return Response.json(Deno.memoryUsage());
  });
}
