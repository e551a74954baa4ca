import type { Activity } from "../../hub/introspection/activity.ts";
import type { Dom } from "./dom.ts";

/** The last minute of actions, errors and connections, a point for each second. */
export function showCharts({ byId }: Dom, { now, samples }: Activity): void {
  const SECONDS = 60;
  const HEIGHT = 30;
  const first = Math.floor(now / 1000) - SECONDS + 1;
  const bySecond = new Map(samples.map((sample) => [sample.second, sample]));

  for (const name of ["actions", "errors", "connections"] as const) {
    const isLevel = name === "connections";
    // In a second with no sample, a level keeps its last value, and a count is 0.
    let held = isLevel ? samples.findLast(({ second }) => second < first)?.[name] ?? 0 : 0;
    const values = Array.from({ length: SECONDS }, (_, i) => {
      const value = bySecond.get(first + i)?.[name] ?? held;
      if (isLevel) held = value;
      return value;
    });
    const peak = Math.max(...values);
    const steps = values.map((value, i) => `V${HEIGHT - HEIGHT * value / (peak || 1)}H${i + 1}`);
    const figure = isLevel ? values.at(-1)! : values.reduce((sum, value) => sum + value);
    const chart = byId(`chart-${name}`);
    chart.querySelector("path")!.setAttribute("d", `M0 ${HEIGHT}${steps.join("")}V${HEIGHT}Z`);
    chart.querySelector("strong")!.textContent = figure.toLocaleString("en");
    chart.querySelector("small")!.textContent = `peak ${peak.toLocaleString("en")}${isLevel ? "" : "/s"}`;
  }
}
