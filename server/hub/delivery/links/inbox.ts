import type { FlushScheduler } from "../../engine/group_commit.ts";
import { weigh } from "../../storage/memory.ts";

/** A turn reads about this many characters of one link's frames, as parsing a megabyte can take 50 ms. */
const TURN_SIZE = 256 * 1024;
const FRAME_OVERHEAD = 64;

/** Paces the frames of one link, so that a burst of them takes several turns, between which other hubs run. */
export class Inbox {
  /** What has been read since the last pause. */
  #size = 0;
  /** Set during a pause. Undefined stands for a frame that was not text. */
  #frames: (string | undefined)[] | undefined;
  #weight = 0;
  #onEmpty: (() => void) | undefined;

  constructor(
    private readonly batches: FlushScheduler,
    private readonly maxWeight: number,
    private readonly read: (frame: string | undefined) => void,
  ) {}

  /** Returns false, and drops the frame, if too much is waiting. */
  add(frame: string | undefined): boolean {
    if (this.#frames) {
      if (this.#weight > this.maxWeight) return false;
      this.#weight += FRAME_OVERHEAD + weigh(frame);
      // A copy, as a part of a request's body would keep all of that body in memory.
      this.#frames.push(structuredClone(frame));
    } else if (this.#readCounted(frame)) this.#pause([]);
    return true;
  }

  /** Returns false if no frame waits. Otherwise `task` runs once the last has been read. */
  afterWaitingFrames(task: () => void): boolean {
    if (this.#frames?.length) this.#onEmpty = task;
    return !!this.#frames?.length;
  }

  /** Returns whether the turn has read enough. */
  #readCounted(frame: string | undefined): boolean {
    this.read(frame);
    return (this.#size += frame?.length ?? 0) >= TURN_SIZE;
  }

  #pause(frames: (string | undefined)[]): void {
    this.#frames = frames;
    this.#size = 0;
    this.batches.after(() => this.batches.whenWritable(() => this.#resume(frames)));
  }

  #resume(frames: (string | undefined)[]): void {
    for (let count = 0; count < frames.length;) {
      const frame = frames[count++];
      this.#weight -= FRAME_OVERHEAD + weigh(frame);
      if (this.#readCounted(frame) && count < frames.length) return this.#pause(frames.slice(count));
    }
    this.#frames = undefined;
    this.#onEmpty?.();
  }
}
