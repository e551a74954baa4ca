// Changes to a board. The server commits them, and the page shows them optimistically meanwhile.

export const COLUMNS = ["todo", "doing", "done"] as const;
export type Column = typeof COLUMNS[number];

export interface Card {
  id: string;
  text: string;
}

export type Board = Record<Column, Card[]>;

export const WELCOME: Board = {
  todo: [
    { id: "second", text: "Open this board in a second window" },
    { id: "offline", text: "Go offline, change things, and come back" },
  ],
  doing: [{ id: "edit", text: "Click a card to edit it" }],
  done: [],
};

export function addCard(board: Board, { id, column, text }: Card & { column: Column }): void {
  if (!find(board, id)) board[column].push({ id, text });
}

export function editCard(board: Board, { id, text }: Card): void {
  const found = find(board, id);
  if (found) found.cards[found.index].text = text;
}

export function moveCard(board: Board, { id, column }: { id: string; column: Column }): void {
  const found = find(board, id);
  if (found) board[column].push(...found.cards.splice(found.index, 1));
}

export function removeCard(board: Board, { id }: { id: string }): void {
  const found = find(board, id);
  found?.cards.splice(found.index, 1);
}

/** Finds nothing if someone else has removed the card meanwhile. */
function find(board: Board, id: string): { cards: Card[]; index: number } | undefined {
  return COLUMNS.map((column) => ({
    cards: board[column],
    index: board[column].findIndex((card) => card.id === id),
  }))
    .find(({ index }) => index >= 0);
}
