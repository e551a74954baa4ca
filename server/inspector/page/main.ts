import type * as Parts from "./parts.ts";
import type { Answer } from "./questions.ts";

/** Sets up the panels, and refreshes them while the page is visible. The rule in parts.ts holds here too. */
export async function main(parts: typeof Parts): Promise<void> {
  const REFRESH_MS = 1000;
  const [dom, api] = [parts.createDom(), parts.connect()];
  const context = { dom, api };

  function showPanels(): void {
    parts.showData(context, (key, isList) => parts.createValue(context, parts.createTree(dom), key, isList));
    const dispatch = parts.showDispatch(context);
    parts.showSessions(context, dispatch.actAs);
    const showCounts = parts.showSchedule(context);
    const commits = parts.showCommits(context);

    const show = (activity: Answer<"pulse">): void => {
      const counts = Object.entries(activity.stats).map(([name, n]) => dom.count(n, name.slice(0, -1)));
      dom.draw(dom.byId("stats"), counts, (text) => dom.make("span", "", text));
      parts.showCharts(dom, activity);
      dispatch.offer(activity.actions);
      showCounts(activity.schedule);
      commits.add(activity);
    };
    api.refreshers.push(api.live("pulse", commits.position, show, dom.byId("problem")));
  }

  parts.showHubs(context);
  if (!dom.byId("panels").hidden) showPanels();

  for (;;) {
    if (!document.hidden) await api.refresh();
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}
