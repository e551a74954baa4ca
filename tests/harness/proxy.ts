import net from "node:net";

/** A TCP proxy on loopback that misbehaves on request. */
export class Proxy {
  pairs = new Set();
  /** The first line of every request that passed. */
  requests = [];
  bytesDown = 0;
  offline = false;
  refuseUpgrades = false;
  bufferStreams = false;
  /** Bytes a second toward the client. */
  rate = Infinity;

  static async to(port) {
    const proxy = new Proxy();
    proxy.listener = net.createServer((client) => proxy.#accept(client, port));
    await new Promise((resolve) => proxy.listener.listen(0, "127.0.0.1", resolve));
    proxy.origin = `http://127.0.0.1:${proxy.listener.address().port}`;
    proxy.url = `${proxy.origin}/uplink`;
    return proxy;
  }

  /** Both ends see the connection close. */
  cut(pairs = this.pairs) {
    for (const { client, server } of [...pairs]) client.destroy(), server.destroy();
  }

  /** Only one end sees it close. The other is left talking to nobody. */
  halfOpen(closedEnd, pairs = this.pairs) {
    for (const pair of [...pairs]) {
      pair.severed = true;
      pair[closedEnd].destroy();
    }
  }

  /** Stops reading in one direction or both, so that the buffers fill. Returns its undo. */
  stall(ends = ["client", "server"], pairs = this.pairs) {
    const sockets = [...pairs].flatMap((pair) => ends.map((end) => pair[end]));
    sockets.forEach((socket) => socket.pause());
    return () => sockets.forEach((socket) => socket.resume());
  }

  /** The connections that frames come down on. */
  get downlinks() {
    return [...this.pairs].filter((pair) => /\/_(socket|sse|poll)/.test(pair.request));
  }

  disconnect() {
    this.offline = true;
    this.cut();
  }

  close() {
    this.disconnect();
    this.listener.close();
  }

  #accept(client, port) {
    client.on("error", () => {});
    if (this.offline) return client.destroy();
    const server = net.connect(port, "127.0.0.1").on("error", () => {});
    const pair = { client, server, request: "", severed: false };
    this.pairs.add(pair);
    for (const [end, other] of [[client, server], [server, client]]) {
      end.setNoDelay(true);
      end.on("close", () => {
        if (!pair.severed) other.end(() => other.destroy());
        if (!pair.severed || other.destroyed) this.pairs.delete(pair);
      });
    }
    client.on("data", (data) => {
      const text = data.toString("latin1", 0, 2000);
      const request = /^(GET|POST|OPTIONS) \S+ HTTP/.exec(text)?.[0];
      if (request && this.requests.length < 10_000) this.requests.push(request);
      pair.request = request ?? pair.request;
      if (request && this.refuseUpgrades && /^upgrade:/im.test(text)) {
        client.end("HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\nConnection: close\r\n\r\n");
      } else if (!pair.severed) server.write(data);
    });
    server.on("data", (data) => {
      if (pair.severed || this.bufferStreams && pair.request.includes("/_sse")) return;
      this.bytesDown += data.length;
      if (this.rate === Infinity) return client.write(data);
      server.pause();
      this.#trickle(client, data).then(() => server.resume());
    });
  }

  async #trickle(client, data) {
    for (let i = 0; i < data.length && !client.destroyed; i += 8192) {
      const piece = data.subarray(i, i + 8192);
      client.write(piece);
      await new Promise((resolve) => setTimeout(resolve, 1000 * piece.length / this.rate));
    }
  }
}
