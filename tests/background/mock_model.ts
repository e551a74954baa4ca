// The outside world of the tests' tasks, on loopback.

export const TOKENS = Array.from({ length: 4000 }, (_, i) => `${["word", "é", "語", "🙂"][i % 4]}${i} `);

/**
 * `/model` streams the tokens that follow the text it is sent, a line each, as far as `allowed` lets it.
 * `/ping` answers at once, and `/hang` when `allowed` is above 0. `requests` has each with its query.
 */
export function mockModel() {
  const model = { allowed: 0, requests: [] };
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const { pathname, searchParams } = new URL(request.url);
    const text = await request.text();
    const seen = { ...Object.fromEntries(searchParams), next: text.split(" ").length - 1, dropped: false };
    model.requests.push(seen);
    if (pathname === "/ping") return new Response("");
    const all = pathname === "/model" ? TOKENS : ["end"];
    let timer;
    const body = new ReadableStream({
      start(stream) {
        stream.enqueue(new Uint8Array());
        timer = setInterval(() => {
          const some = all.slice(seen.next, Math.min(model.allowed, seen.next + 20));
          seen.next += some.length;
          if (some.length > 0) stream.enqueue(new TextEncoder().encode(some.join("\n") + "\n"));
          if (seen.next === all.length) clearInterval(timer), stream.close();
        }, 2);
      },
      cancel() {
        seen.dropped = true;
        clearInterval(timer);
      },
    });
    return new Response(body);
  });
  model.url = (path) => `http://127.0.0.1:${server.addr.port}${path}`;
  model[Symbol.asyncDispose] = () => (model.allowed = Infinity, server.shutdown());
  return model;
}
