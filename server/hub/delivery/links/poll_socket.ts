import { PONG } from "../../../../protocol/messages.ts";
import type { Timer } from "../../../common/clock.ts";
import type { Context } from "../../engine/context.ts";
import type { Socket } from "./socket.ts";

/** Replies stop at about this size, so that even a slow client polls often enough to count as alive. */
const REPLY_SIZE = 64 * 1024;

/** A socket for long polling. Frames stay until a later poll says that they arrived. */
export class PollSocket implements Socket {
  bufferedAmount = 0;
  #frames: string[] = [];
  #collected = 0;
  #closed = false;
  #answer: (() => void) | undefined;
  #timer: Timer | undefined;

  /** `onAbandoned` is called when the client has stopped polling. */
  constructor(private readonly context: Context, private readonly onAbandoned: () => void) {}

  send(frame: string): void {
    this.#frames.push(frame);
    this.bufferedAmount += frame.length;
    // After this turn, so that frames sent together travel together.
    if (this.#answer) queueMicrotask(this.#answer);
  }

  /** The remaining frames can still be polled for, as they may give the reason. */
  close(): void {
    this.#closed = true;
    this.#answer?.();
  }

  /** Resolves to the frames after the first `received`, or to none if the link has ended. */
  poll(received: number): Promise<string[]> {
    this.#answer?.();
    for (const frame of this.#frames.splice(0, received - this.#collected)) {
      this.bufferedAmount -= frame.length;
      this.#collected++;
    }
    if (received !== this.#collected) return Promise.resolve([]);
    return new Promise((resolve) => {
      const answer = (): void => {
        if (this.#answer !== answer) return;
        this.#answer = undefined;
        let size = 0;
        resolve(this.#frames.filter((frame) => (size += frame.length) - frame.length < REPLY_SIZE));
        this.#after(this.#closed && size === 0 ? 0 : this.context.limits.leaseMs / 3, this.onAbandoned);
      };
      this.#answer = answer;
      if (this.#frames.length > 0 || this.#closed) answer();
      else this.#after(this.context.limits.heartbeatMs, () => this.send(PONG));
    });
  }

  dispose(): void {
    this.close();
    this.#timer?.cancel();
  }

  #after(ms: number, task: () => void): void {
    this.#timer?.cancel();
    this.#timer = this.context.clock.after(ms, task);
  }
}
