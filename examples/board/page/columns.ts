import { addCard, type Card, type Column, COLUMNS, editCard, moveCard, removeCard } from "../cards.ts";
import { client, track } from "./connection.ts";
import { find, fromTemplate, onSubmit, randomName } from "./dom.ts";

const TITLES: Record<Column, string> = { todo: "To do", doing: "Doing", done: "Done" };

/** Kept by id, so that a card someone is typing in survives the others' changes. */
const shown = new Map<string, HTMLElement>();

export function showColumns(): void {
  const lists = COLUMNS.map(createColumn);
  client.subscribeTo("/board", (board) => {
    const focused = document.activeElement as HTMLElement;
    const ids = new Set(Object.values(board).flat().map((card) => card.id));
    for (const [id, item] of shown) if (!ids.has(id) && shown.delete(id)) item.remove();
    COLUMNS.forEach((column, i) =>
      board[column].forEach((card, position) => {
        const item = drawCard(card, i);
        if (lists[i].children[position] !== item) {
          lists[i].insertBefore(item, lists[i].children[position] ?? null);
        }
      })
    );
    // Moving an element takes the keyboard's focus from it.
    (focused.matches(":disabled") ? find("p", focused.closest("li")!) : focused).focus({
      preventScroll: true,
    });
  });
}

function createColumn(column: Column): HTMLElement {
  const section = fromTemplate("column");
  section.id = column;
  find("h2", section).textContent = section.ariaLabel = TITLES[column];
  find("input", section).ariaLabel = `New card in ${TITLES[column]}`;
  onSubmit(find("form", section), (text) => {
    const card = { id: randomName(), column, text };
    track(client.dispatch("/cards/add", card, { optimistic: { "/board": (board) => addCard(board, card) } }));
  });
  section.ondragover = (event) => event.preventDefault();
  section.ondrop = (event) => {
    event.preventDefault();
    const id = event.dataTransfer!.getData("card");
    if (id) move(id, column);
  };
  find("#board").append(section);
  return find("ul", section);
}

function drawCard({ id, text }: Card, columnIndex: number): HTMLElement {
  const item = shown.get(id) ?? createCard(id);
  const paragraph = find("p", item);
  const typing = document.activeElement === paragraph && paragraph.textContent !== item.dataset.text;
  if (!typing && paragraph.textContent !== text) paragraph.textContent = text;
  item.dataset.text = text;
  for (
    const [name, column] of [["left", COLUMNS[columnIndex - 1]], ["right", COLUMNS[columnIndex + 1]]] as const
  ) {
    const button = find<HTMLButtonElement>(`[name=${name}]`, item);
    button.disabled = !column;
    button.onclick = () => move(id, column);
  }
  return item;
}

function createCard(id: string): HTMLElement {
  const item = fromTemplate("card");
  const paragraph = find("p", item);
  const save = (): void => {
    const card = { id, text: paragraph.textContent!.trim() };
    if (!card.text) paragraph.textContent = item.dataset.text!;
    if (!card.text || card.text === item.dataset.text) return;
    track(
      client.dispatch("/cards/edit", card, { optimistic: { "/board": (board) => editCard(board, card) } }),
    );
  };
  // Later, as a blur can come from the middle of drawing the board.
  paragraph.onblur = () => queueMicrotask(save);
  paragraph.onkeydown = (event) => {
    if (event.key !== "Enter" || event.isComposing) return;
    event.preventDefault();
    save();
  };
  item.ondragstart = (event) => {
    event.dataTransfer!.setData("card", id);
    event.dataTransfer!.setDragImage(item, 20, 20);
  };
  find("[name=remove]", item).onclick = () => {
    find("input", item.closest("section")!).focus();
    track(
      client.dispatch("/cards/remove", { id }, {
        optimistic: { "/board": (board) => removeCard(board, { id }) },
      }),
    );
  };
  shown.set(id, item);
  return item;
}

function move(id: string, column: Column): void {
  const card = { id, column };
  track(client.dispatch("/cards/move", card, { optimistic: { "/board": (board) => moveCard(board, card) } }));
}
