/** A browser's globals, with `send` as its network. Like a browser, it hides why a socket or a stream failed. */
export function browserGlobals(clock, send) {
  const buses = new Set();
  let lock = Promise.resolve();
  return {
    ...clock.globals,
    fetch: (url, { method, body, headers, signal }) =>
      new Promise((resolve, reject) => {
        if (signal?.aborted) return reject(signal.reason);
        signal?.addEventListener("abort", () => reject(signal.reason));
        send(new Request(url, { method, body, headers })).then(resolve, reject);
      }),

    WebSocket: class {
      readyState = 0;
      #end;
      constructor(url) {
        send(new Request(url.replace("ws", "http"), { headers: { Upgrade: "websocket" } }))
          .then(({ webSocket }) => this.#open(webSocket));
      }
      #open(end) {
        if (!end) return this.onerror();
        if (this.readyState === 3) return end.close();
        [this.#end, this.readyState] = [end, 1];
        end.addEventListener("message", (event) => this.onmessage(event));
        end.addEventListener("close", () => (this.readyState = 3, this.onclose()));
        this.onopen();
      }
      send(data) {
        if (this.#end.open) this.#end.send(data);
      }
      close() {
        this.readyState = 3;
        this.#end?.close();
      }
    },

    EventSource: class {
      #reader;
      #closed = false;
      constructor(url) {
        send(new Request(url)).then((response) => this.#read(response));
      }
      async #read({ ok, body }) {
        this.#reader = body.getReader();
        while (ok && !this.#closed) {
          const { done, value } = await this.#reader.read();
          if (done) break;
          this.onmessage({ data: new TextDecoder().decode(value).slice("data: ".length, -2) });
        }
        if (!this.#closed) this.onerror();
      }
      close() {
        this.#closed = true;
        this.#reader?.cancel();
      }
    },

    // Enough for tabs to share a link.
    addEventListener() {},
    removeEventListener() {},
    navigator: {
      locks: {
        request: (_name, { signal }, granted) => lock = lock.then(() => signal?.aborted || granted()),
      },
    },
    BroadcastChannel: class {
      constructor() {
        buses.add(this);
      }
      postMessage(data) {
        for (const bus of buses) if (bus !== this) clock.after(0, () => bus.onmessage({ data }));
      }
      close() {
        buses.delete(this);
      }
    },
  };
}
