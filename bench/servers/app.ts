import { defineUplink } from "../../mod.ts";

export interface Tree {
  [key: string]: Tree | string;
}

/** Every setting is the default. */
export const app = defineUplink({ hubs: ["default", "hub-:id"] })
  .event("/said/:room")
  .store("/slots/:room", { initial: {} as Record<string, string> })
  .store("/tree", { initial: {} as Tree })
  .action("/say", (tx, [room, text]: [string, string]) => tx.emit(`/said/${room}`, text))
  .action("/put", (tx, [room, text, slot]: [string, string, string]) => {
    tx.update(`/slots/${room}`, (slots) => slots[slot] = text);
  })
  .action("/plant", (tx, [key, branch]: [string, Tree | string]) => {
    tx.update("/tree", (tree) => tree[key] = branch);
  })
  .action("/touch", (tx, [path, text]: [string[], string]) => {
    tx.update(
      "/tree",
      (tree) => path.slice(0, -1).reduce((node, key) => node[key] as Tree, tree)[path.at(-1)!] = text,
    );
  });
