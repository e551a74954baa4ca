import type { connect } from "./api.ts";
import type { showCharts } from "./charts.ts";
import type { showCommits } from "./commits.ts";
import type { showData } from "./data.ts";
import type { showDispatch } from "./dispatch.ts";
import type { createDom } from "./dom.ts";
import type { showHubs } from "./hubs.ts";
import type { showPeople } from "./sessions.ts";
import type { Answer } from "./questions.ts";
import type { showSchedule } from "./schedule.ts";
import type { createTree } from "./tree.ts";
import type { createValue } from "./value.ts";

export interface Parts {
  connect: typeof connect;
  createDom: typeof createDom;
  createTree: typeof createTree;
  createValue: typeof createValue;
  showCharts: typeof showCharts;
  showCommits: typeof showCommits;
  showData: typeof showData;
  showDispatch: typeof showDispatch;
  showHubs: typeof showHubs;
  showPeople: typeof showPeople;
  showSchedule: typeof showSchedule;
}

/** Wires the panels, and refreshes them for as long as the page can be seen. */
export async function main(parts: Parts): Promise<void> {
  const REFRESH_MS = 1000;
  const [dom, api] = [parts.createDom(), parts.connect()];
  const kit = { dom, api };

  function showPanels(): void {
    parts.showData(kit, (key, isList) => parts.createValue(kit, parts.createTree(dom), key, isList));
    const dispatch = parts.showDispatch(kit);
    parts.showPeople(kit, dispatch.become);
    const showCounts = parts.showSchedule(kit);
    const commits = parts.showCommits(kit);

    const show = (pulse: Answer<"pulse">): void => {
      const counts = Object.entries(pulse.stats).map(([name, count]) => dom.count(count, name.slice(0, -1)));
      dom.draw(dom.byId("stats"), counts, (text) => dom.make("span", "", text));
      parts.showCharts(dom, pulse);
      dispatch.offer(pulse.actions);
      showCounts(pulse.schedule);
      commits.add(pulse);
    };
    api.refreshers.push(api.live("pulse", commits.position, show, dom.byId("problem")));
  }

  parts.showHubs(kit);
  if (!dom.byId("panels").hidden) showPanels();

  for (;;) {
    if (!document.hidden) await api.refresh();
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}
