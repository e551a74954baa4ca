import type { NameKind, NameRow } from "../../hub/introspection/names.ts";
import type { PanelContext } from "./api.ts";
import type { Answer, Question } from "./questions.ts";
import type { Value } from "./value.ts";

interface Row {
  element: HTMLElement;
  update(row: NameRow): void;
  refresh(): Promise<void> | undefined;
}

/** Stores, lists and views, by search and page. */
export function showData({ dom, api }: PanelContext, open: (key: string, isList: boolean) => Value): void {
  const { byId, make } = dom;
  const search = byId<HTMLInputElement>("search");
  let kind: NameKind = "store";
  let rows = new Map<string, Row>();

  function createRow(key: string): Row {
    const [brief, facts] = [make("span", "brief"), make("span", "facts")];
    const summary = make("summary", "", make("span", "key", key), brief, facts);
    const element = make("details", "row", summary) as HTMLDetailsElement;
    let value: Value | undefined;
    let last: NameRow | undefined;
    element.ontoggle = () => {
      value = element.open ? open(key, kind === "list") : undefined;
      dom.arrange(element, value ? [summary, value.element] : [summary]);
      value?.refresh();
    };
    return {
      element,
      refresh: () => value?.refresh(),
      update(row): void {
        if (JSON.stringify(row) === JSON.stringify(last)) return;
        if (last && !last.refused && !row.refused) dom.highlight(summary);
        const { preview = "", size, count, version, refused } = last = row;
        brief.textContent = preview;
        facts.className = refused ? "facts badge bad" : "facts";
        facts.textContent = refused ?? [
          count !== undefined && dom.count(count, "item"),
          kind === "store" && (size === undefined ? "initial" : dom.count(size, "byte")),
          version !== undefined && `v${version}`,
        ].filter(Boolean).join(" · ");
      },
    };
  }

  const toSearch = (pattern: string): HTMLElement =>
    dom.button(pattern, () => {
      search.value = pattern.slice(0, pattern.indexOf(":"));
      search.focus();
      pager.reset();
    });
  const question = (): Question<"names"> => ({
    kind,
    search: search.value.replace(/^(?!\/)/, "/"),
    after: pager.cursor ?? "",
    reader: api.identity,
  });
  const show = (page: Answer<"names">): void => {
    rows = new Map(page.rows.map((row) => {
      const shown = rows.get(row.key) ?? createRow(row.key);
      shown.update(row);
      return [row.key, shown];
    }));
    dom.arrange(byId("stores"), Array.from(rows.values(), (row) => row.element));
    dom.draw(byId("patterns"), page.patterns, toSearch);
    pager.offer(page.next);
  };
  const refresh = api.live("names", question, show, byId("data-problem"));
  const pager = dom.pager<string>(byId("data-panel"), () => {
    byId("stores").scrollTop = 0;
    refresh();
  });

  search.oninput = pager.reset;
  byId("kinds").onchange = ({ target }) => {
    kind = (target as HTMLInputElement).value as NameKind;
    rows = new Map();
    search.value = "";
    pager.reset();
  };
  api.refreshers.push(refresh, () => Promise.all(Array.from(rows.values(), (row) => row.refresh())));
}
