// Child processes and ports, for the tests and the benchmark.

const OUTPUT_KEPT = 200_000;

const running = new Set<Child>();
addEventListener("unload", () => running.forEach((child) => child.signal("SIGKILL")));

/** A process that we started, with the end of what it has printed. It does not outlive us. */
export class Child {
  readonly pid: number;
  readonly status: Promise<Deno.CommandStatus>;
  readonly drained: Promise<unknown>;
  output = "";
  ended = false;
  readonly #process: Deno.ChildProcess;

  constructor([command, ...args]: string[], options: Deno.CommandOptions = {}) {
    const piped = { stdin: "null", stdout: "piped", stderr: "piped" } as const;
    this.#process = new Deno.Command(command, { args, ...piped, ...options }).spawn();
    this.pid = this.#process.pid;
    this.drained = Promise.all([this.#collect(this.#process.stdout), this.#collect(this.#process.stderr)]);
    this.status = this.#process.status.finally(() => {
      this.ended = true;
      running.delete(this);
    });
    running.add(this);
  }

  signal(name: Deno.Signal): void {
    if (!this.ended) this.#process.kill(name);
  }

  stop(name: Deno.Signal = "SIGKILL"): Promise<Deno.CommandStatus> {
    this.signal(name);
    return this.status;
  }

  async listening(port: number): Promise<void> {
    for (const deadline = Date.now() + 90_000; !this.ended && Date.now() < deadline;) {
      try {
        return (await Deno.connect({ hostname: "127.0.0.1", port })).close();
      } catch {
        await new Promise((resolve) => setTimeout(resolve, 10));
      }
    }
    throw new Error(`The server did not start:\n${this.output}`);
  }

  async #collect(stream: ReadableStream<Uint8Array>): Promise<void> {
    const decoder = new TextDecoder();
    for await (const bytes of stream) {
      this.output = (this.output + decoder.decode(bytes, { stream: true })).slice(-OUTPUT_KEPT);
    }
  }
}

/** Runs a command to its end, and returns what it printed. Throws that if it fails. */
export async function run(command: string[], options: Deno.CommandOptions = {}): Promise<string> {
  const child = new Child(command, options);
  const timer = setTimeout(() => child.signal("SIGKILL"), 240_000);
  const { success } = await child.status;
  clearTimeout(timer);
  await child.drained;
  if (!success) throw new Error(`${command.join(" ")} failed:\n${child.output}`);
  return child.output;
}

const reservations: Deno.Listener[] = [];

/** A port of our own for as long as we run, also while its server is down. */
export function reservePort(): number {
  while (true) {
    // Below the range that outgoing connections use. The listener 10,000 lower is the reservation.
    const port = 20_000 + Math.floor(Math.random() * 10_000);
    try {
      reservations.push(Deno.listen({ hostname: "127.0.0.1", port: port - 10_000 }));
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      return port;
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    }
  }
}
