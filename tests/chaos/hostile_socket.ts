import { until } from "../harness/wait.ts";

const CHANNEL = /^#\w+ /;
const PATIENCE_MS = 60_000;

/** A bare WebSocket that counts what it hears and keeps none of it, as that may be a great deal. */
export class HostileSocket {
  /** By a message's type, and by an error's code. */
  heard = {};
  sentBytes = 0;
  closed = false;

  static async open({ server, hub }, { acknowledges }) {
    const hostile = new HostileSocket();
    const socket = hostile.socket = new WebSocket(`${server.url.replace("http", "ws")}/_socket?hub=${hub}`);
    socket.onmessage = ({ data }) => {
      if (acknowledges && data.replace(CHANNEL, "").startsWith('{"type":"mark"')) {
        hostile.send(data.replace("mark", "ack"));
      }
      for (const [, name] of data.matchAll(/"(?:type|code)":"([\w-]+)"/g)) {
        hostile.heard[name] = hostile.count(name) + 1;
      }
    };
    socket.onclose = socket.onerror = () => hostile.closed = true;
    await until(() => socket.readyState !== WebSocket.CONNECTING, PATIENCE_MS);
    return hostile;
  }

  count(name) {
    return this.heard[name] ?? 0;
  }

  send(frame, channel) {
    if (this.socket.readyState !== WebSocket.OPEN) return;
    const data = typeof frame === "string" || frame instanceof Uint8Array ? frame : JSON.stringify(frame);
    this.socket.send(channel ? `#${channel} ${data}` : data);
    this.sentBytes += data.length;
  }

  greet(channel) {
    return this.ask({ type: "handshake", protocol: 1, guid: crypto.randomUUID() }, "handshake-ack", channel);
  }

  /** Sends a frame, and waits for one more message of this type. Being thrown out is an answer too. */
  ask(frame, type, channel) {
    const answers = () => this.count(type) + this.count("close");
    const before = answers();
    this.send(frame, channel);
    return this.until(() => answers() > before);
  }

  /** Gives up if the server closes the socket, which it may do to a client like this at any time. */
  until(condition) {
    return until(() => this.closed || condition(), PATIENCE_MS);
  }

  [Symbol.dispose]() {
    this.socket.close();
  }
}
