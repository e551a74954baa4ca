/// <reference lib="dom" />
type Child = Node | string | false | undefined;

interface Pager<Cursor> {
  /** Where the page begins. Undefined for the first. */
  readonly cursor: Cursor | undefined;
  /** Sets where the next page begins, if there is one. */
  offer(next: Cursor | undefined): void;
  reset(): void;
}

export interface Dom {
  byId<Element extends HTMLElement = HTMLElement>(id: string): Element;
  /** Strings become text nodes. Nothing on the page is ever parsed as HTML. */
  make(tag: string, className: string, ...children: Child[]): HTMLElement;
  /** One item of a panel: a line of `head`, with `body` below it. */
  entry(head: Child[], ...body: Child[]): HTMLElement;
  button(label: string, onClick: () => unknown): HTMLButtonElement;
  /** Makes these the children, and moves none that is in place, so that focus and selection stay. */
  arrange(parent: Element, children: Element[]): void;
  /** Renders again only the items that have changed. */
  draw<Item>(parent: Element, items: Item[], render: (item: Item) => Element): void;
  /** Highlights an element that has just changed, for a moment. */
  highlight(element: HTMLElement): void;
  pager<Cursor>(parent: Element, onTurn: () => void, labels?: [back: string, forward: string]): Pager<Cursor>;
  count(number: number, noun: string): string;
}

export function createDom(): Dom {
  const HIGHLIGHT_MS = 3000;
  const drawn = new WeakMap<Element, Map<string, Element>>();
  const highlights = new WeakMap<Element, ReturnType<typeof setTimeout>>();

  const dom: Dom = {
    byId: <Element extends HTMLElement>(id: string) => document.getElementById(id) as Element,

    make(tag, className, ...children) {
      const element = document.createElement(tag);
      if (className) element.className = className;
      element.append(...children.filter((child) => child !== false && child !== undefined));
      return element;
    },

    entry: (head, ...body) => dom.make("div", "entry", dom.make("div", "head", ...head), ...body),

    button: (label, onclick) =>
      Object.assign(document.createElement("button"), { type: "button", textContent: label, onclick }),

    arrange(parent, children) {
      const kept = new Set(children);
      for (const child of Array.from(parent.children)) if (!kept.has(child)) child.remove();
      let place = parent.firstElementChild;
      for (const child of children) {
        if (child === place) place = place.nextElementSibling;
        else parent.insertBefore(child, place);
      }
    },

    draw(parent, items, render) {
      const elements = new Map(items.map((item) => {
        const text = JSON.stringify(item);
        return [text, drawn.get(parent)?.get(text) ?? render(item)];
      }));
      drawn.set(parent, elements);
      dom.arrange(parent, Array.from(elements.values()));
    },

    highlight(element) {
      element.classList.add("changed");
      clearTimeout(highlights.get(element));
      highlights.set(element, setTimeout(() => element.classList.remove("changed"), HIGHLIGHT_MS));
    },

    pager<Cursor>(parent: Element, onTurn: () => void, labels = ["Previous", "Next"]): Pager<Cursor> {
      const cursors: Cursor[] = [];
      let next: Cursor | undefined;
      const back = dom.button(labels[0], () => turn(() => cursors.pop()));
      const forward = dom.button(labels[1], () => turn(() => cursors.push(next!)));
      const bar = dom.make("div", "pager", back, forward);
      const offer = (offered: Cursor | undefined): void => {
        next = offered;
        back.disabled = cursors.length === 0;
        forward.disabled = next === undefined;
        bar.hidden = back.disabled && forward.disabled;
      };
      const turn = (move: () => void): void => {
        move();
        offer(undefined);
        onTurn();
      };
      offer(undefined);
      parent.append(bar);
      return {
        get cursor(): Cursor | undefined {
          return cursors.at(-1);
        },
        offer,
        reset: () => turn(() => cursors.splice(0)),
      };
    },

    count: (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`,
  };
  return dom;
}
