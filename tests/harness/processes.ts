import { until } from "./wait.ts";

/** A port of our own for as long as the test run lasts, also while its server is down. */
export function reservePort() {
  while (true) {
    // Below the range that outgoing connections use. The listener 10,000 lower is the reservation.
    const port = 20_000 + Math.floor(Math.random() * 10_000);
    try {
      const reservation = Deno.listen({ hostname: "127.0.0.1", port: port - 10_000 });
      reservation.unref();
      reservations.push(reservation);
      Deno.listen({ hostname: "127.0.0.1", port }).close();
      return port;
    } catch (error) {
      if (!(error instanceof Deno.errors.AddrInUse)) throw error;
    }
  }
}
const reservations = [];

const running = new Set();
addEventListener("unload", () => running.forEach((child) => child.signal("SIGKILL")));

/** Starts a process and keeps the end of what it prints. */
export function spawn([command, ...args], options = {}) {
  const process = new Deno.Command(command, {
    args,
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
    ...options,
  })
    .spawn();
  const child = {
    pid: process.pid,
    output: "",
    ended: false,
    signal(name) {
      if (!child.ended) process.kill(name);
    },
    async stop(name = "SIGKILL") {
      child.signal(name);
      return await child.status;
    },
  };
  const collect = async (stream) => {
    for await (const text of stream.pipeThrough(new TextDecoderStream())) {
      child.output = (child.output + text).slice(-200_000);
    }
  };
  child.drained = Promise.all([collect(process.stdout), collect(process.stderr)]);
  child.status = process.status.finally(() => {
    child.ended = true;
    running.delete(child);
  });
  running.add(child);
  return child;
}

/** Runs a command to its end, and returns what it printed. Throws that if it fails. */
export async function run(command, { timeout = 240_000, ...options } = {}) {
  const child = spawn(command, options);
  const timer = setTimeout(() => child.signal("SIGKILL"), timeout);
  const { success } = await child.status;
  clearTimeout(timer);
  await child.drained;
  if (!success) throw new Error(`${command.join(" ")} failed:\n${child.output}`);
  return child.output;
}

export async function listening(child, port, timeout = 60_000) {
  await until(async () => {
    if (child.ended) throw new Error(`The server ended:\n${child.output}`);
    return await Deno.connect({ hostname: "127.0.0.1", port }).then((c) => (c.close(), true), () => false);
  }, timeout);
}
