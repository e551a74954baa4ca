import type { Page } from "../../../protocol/lists.ts";
import type { PanelContext } from "./api.ts";
import type { Answer, Question } from "./questions.ts";
import type { Tree } from "./tree.ts";

export interface Value {
  element: HTMLElement;
  refresh(): Promise<void>;
}

/** The live value of a store or view, or a page of a list from its end. */
export function createValue({ dom, api }: PanelContext, tree: Tree, key: string, isList: boolean): Value {
  const ITEMS = 25;
  const problem = dom.make("p", "problem");
  const element = dom.make("div", "value", problem, tree.element);
  let tag: string | undefined;

  const question = (): Question<"value"> => ({
    key,
    tag,
    reader: api.identity,
    range: isList ? { last: ITEMS, before: pager.cursor } : undefined,
  });
  const show = (answer: Answer<"value">): void => {
    tag = answer.tag;
    if (answer.value === undefined) return;
    if (!isList) return tree.update(answer.value);
    const { items, more } = answer.value as unknown as Page;
    tree.update(new Map(items.map(({ id, value }) => [id, value])));
    pager.offer(more ? items[0].id : undefined);
  };
  const refresh = api.live("value", question, show, problem);
  const pager = dom.pager<string>(element, () => {
    tag = undefined;
    refresh();
  }, ["Later", "Earlier"]);
  return { element, refresh };
}
