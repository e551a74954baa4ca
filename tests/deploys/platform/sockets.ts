/** One end of a `WebSocketPair`. */
class SocketEnd {
  open = true;
  peer;
  #attachment = null;
  #listeners = [];

  constructor(clock) {
    this.clock = clock;
  }

  accept() {}

  addEventListener(type, listener) {
    this.#listeners.push([type, listener]);
  }

  send(data) {
    if (!this.open) throw new TypeError("Can't call send() after close()");
    this.clock.after(1, () => this.peer.#emit("message", { data }));
  }

  close() {
    if (!this.open) return;
    this.open = false;
    this.clock.after(1, () => {
      if (!this.peer.open) return;
      this.peer.open = false;
      this.peer.#emit("close", {});
    });
  }

  serializeAttachment(value) {
    this.#attachment = structuredClone(value);
  }

  deserializeAttachment() {
    return structuredClone(this.#attachment);
  }

  #emit(type, event) {
    for (const [wanted, listener] of this.#listeners) if (wanted === type) listener(event);
  }
}

/** The globals by which a Worker makes and hands over sockets. */
export function socketGlobals(clock) {
  return {
    WebSocketPair: class {
      0 = new SocketEnd(clock);
      1 = new SocketEnd(clock);
      constructor() {
        [this[0].peer, this[1].peer] = [this[1], this[0]];
      }
    },
    WebSocketRequestResponsePair: class {
      constructor(request, response) {
        Object.assign(this, { request, response });
      }
    },
    Response: class extends Response {
      constructor(body, init) {
        super(body, init);
        this.webSocket = init?.webSocket;
      }
    },
  };
}
