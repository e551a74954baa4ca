import { sleep } from "../harness/wait.ts";

const messagesIn = (frame) => /^[[{]/.test(frame) ? [JSON.parse(frame)].flat() : [];

/** A plugin that delays a client's frames, in order, cuts its links, and gives it none while its device is offline. */
export class Network {
  /** Rises with each frame that the client is given, each in a task of its own. */
  turn = 0;
  #links = new Set();
  #blockedUntil = { up: 0, down: 0 };

  /** `onMessage` sees each message just before the client does, and `onSend` each that the client lets go of. */
  constructor(device, { onMessage, onSend }) {
    Object.assign(this, { device, onMessage, onSend });
  }

  block(direction, ms) {
    this.#blockedUntil[direction] = performance.now() + ms;
  }

  /** Whatever is on its way is lost. */
  cut() {
    for (const cut of [...this.#links]) cut();
  }

  transport = (next) => (name, events) => {
    if (this.device.offline) {
      const failure = setTimeout(() => events.onClose());
      return { send() {}, close: () => clearTimeout(failure) };
    }
    let open = true;
    const lane = (direction) => {
      let last = Promise.resolve();
      return (step) =>
        last = last.then(async () => {
          do await sleep(0); while (open && performance.now() < this.#blockedUntil[direction]);
          if (open) step();
        });
    };
    const [up, down] = [lane("up"), lane("down")];
    const link = next(name, {
      ...events,
      onFrame: (frame) =>
        down(() => {
          this.turn++;
          messagesIn(frame).forEach(this.onMessage);
          events.onFrame(frame);
        }),
      onClose: (...reason) => down(() => events.onClose(...reason)),
    });
    const close = (farewell) => {
      if (this.#links.delete(cut)) link.close(farewell);
      open = false;
    };
    const cut = () => {
      close();
      events.onClose();
    };
    this.#links.add(cut);
    const send = (frame) => {
      messagesIn(frame).forEach(this.onSend);
      up(() => link.send(frame));
    };
    return { ...link, send, close };
  };
}
