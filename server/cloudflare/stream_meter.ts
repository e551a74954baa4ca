import { PART } from "../../protocol/messages.ts";

/** Each block of this size counts as one more frame, as it costs the Worker about as much. */
const SIZE_PER_FRAME = 8 * 1024;
const TAIL_SIZE = 40;
const COMMIT_END = /\{"type":"at","cursor":\d+\}\]?$/;

/** Says when an SSE stream has used its share of CPU. A Worker cannot measure that, so this counts frames. */
export class StreamMeter {
  /** Whether the client has all of a commit. If it moved within one, it might never get a large one whole. */
  #atCommitEnd = false;
  #exhausted = false;

  constructor(private framesLeft: number) {}

  /** Returns true once: for the frame after which the client should move to a new stream. */
  count(frame: string): boolean {
    if (this.#exhausted) return false;
    this.framesLeft -= 1 + Math.floor(frame.length / SIZE_PER_FRAME);
    const tail = frame.slice(-TAIL_SIZE);
    // A tab's frames start with its channel.
    const first = frame[frame[0] === "#" ? frame.indexOf(" ") + 1 : 0];
    if (first === PART || tail.endsWith('{"type":"more"}]')) this.#atCommitEnd = false;
    else this.#atCommitEnd ||= COMMIT_END.test(tail);
    return this.#exhausted = this.framesLeft <= 0 && this.#atCommitEnd;
  }
}
