import type { Socket } from "./socket.ts";

export interface FlowMemo {
  unread: number;
  mark?: string;
  beforeMark: number;
}

/** What may be sent between two saves to a socket's attachment. After a wake, all of it is assumed sent. */
const UNSAVED = 32 * 1024;
/** How many send limits the channels of one socket have together. */
const SHARED_LIMITS = 8;

/**
 * Bounds what is on its way to one client. Not every runtime tells how much a socket has buffered, so
 * the client is sent a mark now and then, and proves that it has read that far by returning it.
 */
export class Flow {
  #acknowledges = false;
  /** Differs between clients, or all of them would get a mark in the same batch and answer at once. */
  readonly #markAt: number;
  #unread = 0;
  #saved = 0;
  #mark: string | undefined;
  #beforeMark = 0;

  /** `shared` if other clients may use the same socket. */
  constructor(
    private readonly socket: Socket,
    private readonly sendLimit: number,
    private readonly shared: boolean,
  ) {
    this.#markAt = Math.floor(sendLimit * (1 + Math.random()) / 4);
  }

  /** Whether the client returns marks. Bridges and raw clients, which use the short protocol, may not. */
  get acknowledges(): boolean {
    return this.#acknowledges;
  }

  relyOnMarks(): void {
    this.#acknowledges = true;
  }

  /** Whether the socket's own count of buffered bytes is used in place of marks. */
  get measured(): boolean {
    return !this.#acknowledges && this.socket.bufferedAmount !== undefined;
  }

  /** Whether the socket has buffered as much as all of its clients together may have. */
  get congested(): boolean {
    return this.shared && (this.socket.bufferedAmount ?? 0) >= SHARED_LIMITS * this.sendLimit;
  }

  get full(): boolean {
    if (this.#unread >= this.sendLimit && this.measured) this.#unread = this.socket.bufferedAmount!;
    return this.#unread >= this.sendLimit || this.congested;
  }

  get needsMark(): boolean {
    return this.#unread >= this.#markAt && this.#mark === undefined && !this.measured;
  }

  get needsSaving(): boolean {
    return this.#unread - this.#saved >= UNSAVED;
  }

  sent(size: number): void {
    this.#unread += size;
  }

  /** The message that carries a new mark, or the mark that has not come back yet. */
  mark(): string {
    if (this.#mark === undefined) {
      this.#mark = crypto.randomUUID().slice(0, 8);
      this.#beforeMark = this.#unread;
    }
    return `{"type":"mark","id":"${this.#mark}"}`;
  }

  /** Returns whether this is the mark that was awaited. */
  acknowledge(mark: unknown): boolean {
    if (this.#mark === undefined || mark !== this.#mark) return false;
    this.#mark = undefined;
    this.#unread = Math.max(0, this.#unread - this.#beforeMark);
    return true;
  }

  save(): FlowMemo {
    this.#saved = this.#unread;
    return { unread: this.#unread, mark: this.#mark, beforeMark: this.#beforeMark };
  }

  restore({ unread, mark, beforeMark }: FlowMemo): void {
    this.#saved = unread;
    this.#unread = Math.min(unread + UNSAVED, Math.max(unread, this.sendLimit - 1));
    this.#mark = mark;
    this.#beforeMark = beforeMark;
  }
}
