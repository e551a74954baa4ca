import { options } from "./options.ts";

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

type Condition = () => boolean | Promise<boolean>;

export async function waitFor(condition: Condition, problem: string, ms = 60_000, every = 5): Promise<void> {
  for (const deadline = Date.now() + ms; !await condition(); await sleep(every)) {
    if (Date.now() > deadline) throw new Error(problem);
  }
}

/** For long work that is being measured, which frequent questions would disturb. */
export function waitLong(condition: Condition, problem: string): Promise<void> {
  return waitFor(condition, problem, 300_000, 200);
}

/** Runs `work` again and again for `--seconds`, and resolves to how often. */
export async function repeat(work: () => Promise<unknown>): Promise<number> {
  let runs = 0;
  for (const end = performance.now() + 1000 * options.seconds; performance.now() < end; runs++) await work();
  return runs;
}

/** The time that all of a process's threads have spent on a CPU, in the kernel too. Linux only. */
export function cpuSeconds(pid: number): number {
  const fields = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

export function percentile(values: number[], fraction: number): number {
  return values.toSorted((a, b) => a - b)[Math.floor(fraction * (values.length - 1) + 0.5)];
}

export function range(length: number): number[] {
  return Array.from({ length }, (_, i) => i);
}
