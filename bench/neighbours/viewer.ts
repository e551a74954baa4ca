import type { ServerProcess } from "../../scripts/server_process.ts";

const PATIENCE_MS = 120_000;

/** A session that only counts its windows' updates. A real client's work on them would delay the pings. */
export class Viewer {
  readonly #socket: WebSocket;
  #parts = "";
  #updates = 0;
  #failure: Error | undefined;
  #changed = (): void => {};

  constructor(server: ServerProcess, hub: string, private readonly keys: string[]) {
    const stores = Object.fromEntries(keys.map((key) => [key, null]));
    const socket = this.#socket = new WebSocket(`${server.url.replace("http", "ws")}/_socket?hub=${hub}`);
    socket.onopen = () =>
      socket.send(JSON.stringify({ type: "handshake", protocol: 1, guid: crypto.randomUUID(), stores }));
    socket.onmessage = ({ data }) => this.#hear(data);
    socket.onclose = () => this.#fail("A viewer's socket closed");
  }

  /** Resolves once each window has had its first value, and an update for each of so many appends. */
  async seen(appends: number): Promise<void> {
    const timer = setTimeout(() => this.#fail("A window missed an append"), PATIENCE_MS);
    while (!this.#failure && this.#updates < this.keys.length * (1 + appends)) {
      await new Promise<void>((resolve) => this.#changed = resolve);
    }
    clearTimeout(timer);
    if (this.#failure) throw this.#failure;
  }

  [Symbol.dispose](): void {
    this.#socket.close();
  }

  #hear(frame: string): void {
    if (frame.startsWith('{"type":"mark"')) return this.#socket.send(frame.replace("mark", "ack"));
    if (frame[0] === "+") return void (this.#parts += frame.slice(1));
    if (frame[0] === "=") [frame, this.#parts] = [this.#parts + frame.slice(1), ""];
    const error = /"error":\{.*?\}/.exec(frame);
    if (error) return this.#fail(`A viewer was refused: ${error[0]}`);
    this.#updates += frame.match(/"type":"update"/g)?.length ?? 0;
    this.#changed();
  }

  #fail(problem: string): void {
    this.#failure ??= new Error(problem);
    this.#changed();
  }
}
