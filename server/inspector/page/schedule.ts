import type { ScheduledEntry, ScheduleStatus } from "../../app/schedule_types.ts";
import type { PanelContext } from "./api.ts";
import type { Answer, Question } from "./questions.ts";

/** The schedule, to cancel and retry. Returns a function that shows how many entries have each status. */
export function showSchedule({ dom, api }: PanelContext): (counts: Record<ScheduleStatus, number>) => void {
  const TONES = { pending: "", queued: "warn", running: "good", failed: "bad" };
  const { byId, make } = dom;
  const filter = byId<HTMLSelectElement>("status");

  async function act(verb: "cancel" | "retry", key: string): Promise<void> {
    byId("schedule-outcome").textContent = await api.ask(verb, { key }).then(
      ({ found }) => found ? "" : `There was nothing left to ${verb}`,
      (error) => error.message,
    );
    await api.refresh();
  }

  function render(entry: ScheduledEntry): HTMLElement {
    const { key, name, params, status, at, attempt, error, every, cron, timeZone, hub } = entry;
    const facts = [
      new Date(at).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" }),
      every && `every ${dom.count(every / 1000, "second")}`,
      cron && `${cron} ${timeZone ?? "UTC"}`,
      hub !== undefined && `in ${hub}`,
      attempt > 0 && `attempt ${attempt}`,
      key[0] !== "~" && `key ${key}`,
    ];
    return dom.entry(
      [
        make("span", `badge ${TONES[status]}`, status),
        make("span", "key", name),
        make("span", "brief grow", `${params}`),
        status === "failed" && dom.button("Retry", () => act("retry", key)),
        dom.button("Cancel", () => act("cancel", key)),
      ],
      make("div", "quiet", facts.filter(Boolean).join(" · ")),
      error && make("div", "step bad", `${error.code}: ${error.message}`),
    );
  }

  const question = (): Question<"schedule"> => ({
    status: filter.value as ScheduleStatus,
    after: pager.cursor,
  });
  const show = ({ entries, next }: Answer<"schedule">): void => {
    dom.draw(byId("schedule"), entries, render);
    pager.offer(next);
  };
  const refresh = api.live("schedule", question, show, byId("schedule-problem"));
  const pager = dom.pager<string>(byId("schedule-panel"), refresh);
  filter.onchange = pager.reset;
  api.refreshers.push(refresh);

  return (counts) => {
    const texts = Object.entries(counts).filter(([, count]) => count > 0)
      .map(([status, count]) => `${count.toLocaleString("en")} ${status}`);
    byId("scheduled").textContent = texts.join(" · ");
  };
}
