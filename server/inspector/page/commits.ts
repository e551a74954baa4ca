import type { Activity, ActivityQuery } from "../../hub/introspection/activity.ts";
import type { Change, Commit } from "../../hub/introspection/recorder.ts";
import type { PanelContext } from "./api.ts";

interface CommitLog {
  position(): ActivityQuery;
  add(activity: Activity): void;
}

/** The latest commits, newest first. The page keeps them, as a hub that hibernates forgets them. */
export function showCommits({ dom }: PanelContext): CommitLog {
  const KEPT = 200;
  const { byId, make } = dom;
  const [filter, paused] = [byId<HTMLInputElement>("filter"), byId<HTMLInputElement>("paused")];
  let position: ActivityQuery = { recording: "", after: 0 };
  let commits: Commit[] = [];
  let shown = commits;

  const step = ({ key, operation, path, value }: Change): HTMLElement =>
    make(
      "div",
      "step",
      make("span", "operation", operation),
      make("span", "name", key),
      path !== "" && make("span", "path", path),
      value,
    );

  const render = ({ time, duration, action, source, user, error, changes }: Commit): HTMLElement =>
    dom.entry([
      make("time", "facts", new Date(time).toLocaleTimeString(undefined, { hourCycle: "h23" })),
      make("span", "key", action ?? `(${source})`),
      make("span", "quiet grow", user ?? (source === "session" || source === "request" ? "guest" : source)),
      make("span", "facts", `${duration.toFixed(1)} ms`),
      make("span", error ? "badge bad" : "badge good", error ?? "ok"),
    ], ...changes.map(step));

  function draw(): void {
    if (!paused.checked) shown = commits;
    const matches = ({ action, user, error, changes }: Commit): boolean =>
      [action, user, error ?? "ok", ...changes.map(({ key }) => key)].some((text) =>
        text?.includes(filter.value)
      );
    dom.draw(byId("commits"), shown.filter(matches), render);
  }
  filter.oninput = paused.onchange = draw;

  return {
    position: () => position,
    add({ recording, commits: fresh }): void {
      const known = recording === position.recording ? position.after : 0;
      position = { recording, after: fresh.at(-1)?.number ?? known };
      commits = fresh.reverse().concat(commits).slice(0, KEPT);
      draw();
    },
  };
}
