import type { PanelContext } from "./api.ts";
import type { Answer, Question } from "./questions.ts";

/** The list of hubs, and the export of the one that is open. */
export function showHubs({ dom, api }: PanelContext): void {
  const SECONDS_BETWEEN_LISTS = 5;
  const { byId, make } = dom;
  const search = byId<HTMLInputElement>("hub");
  const addressOf = (hub: string): string => {
    const query = new URLSearchParams(location.search);
    query.set("hub", hub);
    return `?${query}`;
  };

  const link = (name: string): HTMLElement =>
    Object.assign(make("a", "", name), {
      href: addressOf(name),
      ariaCurrent: name === api.hub ? "page" : null,
    });
  const show = ({ names, next, gaveUp }: Answer<"hubs">): void => {
    dom.draw(byId("hubs"), names, link);
    if (gaveUp) byId("hubs-problem").textContent = "There may be more. Type the start of a name.";
    pager.offer(next);
  };
  const question = (): Question<"hubs"> => ({ search: search.value, after: pager.cursor ?? "" });
  const refresh = api.live("hubs", question, show, byId("hubs-problem"));
  const pager = dom.pager<string>(byId("hubs-panel"), refresh);
  search.oninput = pager.reset;
  search.form!.onsubmit = (event) => {
    event.preventDefault();
    location.assign(addressOf(search.value));
  };
  let turns = 0;
  api.refreshers.push(async () => turns++ % SECONDS_BETWEEN_LISTS === 0 && await refresh());

  if (byId("panels").hidden) return;
  byId("title").textContent = api.hub;
  document.title = `${api.hub} · Uplink inspector`;

  const button = byId<HTMLButtonElement>("export");
  button.onclick = async () => {
    const KEEP_MS = 60_000;
    button.disabled = true;
    byId("export-problem").textContent = "";
    try {
      const href = URL.createObjectURL(await (await api.post({ ask: "export" })).blob());
      Object.assign(make("a", ""), { href, download: `${api.hub}.uplink` }).click();
      setTimeout(() => URL.revokeObjectURL(href), KEEP_MS);
    } catch (error) {
      byId("export-problem").textContent = `The export failed. ${(error as Error).message}`;
    }
    button.disabled = false;
  };
}
