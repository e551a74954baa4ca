import type { Dom } from "./dom.ts";

export interface Tree {
  element: HTMLElement;
  /** A `Map` is shown like an object, in its own order. What differs from the last value is highlighted. */
  update(value: unknown): void;
}

/** A value as a tree that folds. Only what is unfolded is drawn, a page of members at a time. */
export function createTree(dom: Dom): Tree {
  const PAGE = 100;
  const SUMMARY = 100;
  /** A browser takes seconds to lay out a megabyte of text. */
  const LONG_TEXT = 1000;
  const { make } = dom;

  const isBranch = (value: unknown): value is object => typeof value === "object" && value !== null;
  const entriesOf = (value: object): [string, unknown][] =>
    value instanceof Map ? Array.from(value) : Object.entries(value);
  const textOf = (value: unknown): string => JSON.stringify(value instanceof Map ? entriesOf(value) : value);
  const cut = (text: string, length: number): string => text.slice(0, length) + (text[length] ? "…" : "");

  function members(): Tree {
    const element = make("div", "members");
    let nodes = new Map<string, Tree>();
    let entries: [string, unknown][] | undefined;
    let shown = PAGE;
    const more = dom.button("", () => {
      shown += PAGE;
      render(entries!, undefined);
    });
    const render = (all: [string, unknown][], earlier: Set<string> | undefined): void => {
      nodes = new Map(
        all.slice(0, shown).map(([name, value]) => {
          const child = nodes.get(name) ?? node(name, !!earlier && !earlier.has(name));
          child.update(value);
          return [name, child];
        }),
      );
      more.textContent = `Show more (${(all.length - shown).toLocaleString("en")} left)`;
      const children = Array.from(nodes.values(), (child) => child.element);
      dom.arrange(element, all.length > shown ? children.concat(more) : children);
    };
    return {
      element,
      update(value): void {
        const earlier = entries && new Set(entries.map(([name]) => name));
        render(entries = entriesOf(value as object), earlier);
      },
    };
  }

  function node(name: string, isNew: boolean): Tree {
    const element = make("div", "node");
    const label = make("span", "");
    const line = make("span", "line", make("span", "name", cut(name, SUMMARY)), label);
    const fold = make("details", "") as HTMLDetailsElement;
    const summary = fold.appendChild(make("summary", ""));
    let children: Tree | undefined;
    let current: unknown;
    let text: string | undefined;
    let whole = false;

    const write = (text: string): void => {
      if (isBranch(current)) return label.replaceChildren(cut(text, SUMMARY));
      if (whole || text.length <= LONG_TEXT) return label.replaceChildren(text);
      const all = dom.button(`Show all ${dom.count(`${current}`.length, "character")}`, () => {
        whole = true;
        write(text);
      });
      label.replaceChildren(cut(text, LONG_TEXT), " ", all);
    };
    const unfold = (): void => {
      if (fold.open && isBranch(current)) {
        children ??= members();
        children.update(current);
      } else children = undefined;
      dom.arrange(fold, children ? [summary, children.element] : [summary]);
    };
    fold.ontoggle = unfold;

    return {
      element,
      update(value): void {
        const next = textOf(value);
        if (next === text) return;
        if (isNew || text !== undefined) dom.highlight(line);
        [current, text] = [value, next];
        label.className = isBranch(value) ? "brief" : typeof value;
        write(next);
        if (isBranch(value)) dom.arrange(summary, [line]);
        dom.arrange(element, [isBranch(value) ? fold : line]);
        unfold();
      },
    };
  }

  const element = make("div", "tree");
  const [root, leaf] = [members(), node("", false)];
  return {
    element,
    update(value): void {
      const shown = isBranch(value) ? root : leaf;
      shown.update(value);
      dom.arrange(element, [shown.element]);
    },
  };
}
