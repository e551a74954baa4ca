/**
 * A reverse proxy that acts as nginx does with a bare `proxy_pass`: it passes on no upgrade, names the
 * upstream as the host, and refuses a large body with a page of its own.
 */
export function httpProxy({ server, cleanups }, { maxBody = Infinity, addHeaders = {}, servePage } = {}) {
  const stop = new AbortController();
  const listener = Deno.serve(
    { hostname: "127.0.0.1", port: 0, signal: stop.signal, onListen() {} },
    async (request) => {
      const { pathname, search } = new URL(request.url);
      if (!pathname.startsWith("/uplink")) return fetch(servePage + pathname);
      const body = request.method === "POST" ? await request.bytes() : undefined;
      if (body?.length > maxBody) {
        const headers = { "Content-Type": "text/html" };
        return new Response("<h1>413 Request Entity Too Large</h1>", { status: 413, headers });
      }
      const headers = new Headers([...request.headers, ...Object.entries(addHeaders)]);
      for (const name of ["Host", "Connection", "Upgrade"]) headers.delete(name);
      const init = { method: request.method, headers, body };
      return fetch(server.origin + pathname + search, init).catch(() => new Response(null, { status: 502 }));
    },
  );
  cleanups.push(() => stop.abort());
  const origin = `http://127.0.0.1:${listener.addr.port}`;
  return { origin, url: `${origin}/uplink`, addHeaders };
}
