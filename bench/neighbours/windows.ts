// Appends to a list under many windows, no two of which are the same.
import { windowKey } from "../../protocol/lists.ts";
import { serverCost } from "../growth.ts";
import { range } from "../measure.ts";
import type { Figures } from "../scenario.ts";
import { besideQuietHub } from "./quiet_hub.ts";
import { command, startServer } from "./server.ts";
import { Viewer } from "./viewer.ts";

const LIST = "watched";
const PINGED_APPENDS = 50;

interface Shape {
  sessions: number;
  /** Of each session. */
  windows: number;
  /** Of each window. */
  items: number;
  /** Whether to measure the server's CPU for an append too. */
  costed?: boolean;
}

/** Each has the list's last items. Their bounds differ, but are below every id. */
function distinctKey(n: number, size: number): string {
  return windowKey(`/lists/${LIST}`, { size, fromEnd: true, after: `#${n}` });
}

export async function appending({ sessions, windows, items, costed }: Shape): Promise<Figures> {
  await using server = await startServer();
  // Each window is full, so an append also pushes an item out of it.
  await command(server, "append", LIST, items + 1);
  using stack = new DisposableStack();
  const viewers: Viewer[] = [];
  for (const session of range(sessions)) {
    const keys = range(windows).map((i) => distinctKey(session * windows + i, items));
    viewers.push(stack.use(new Viewer(server, "busy", keys)));
    await viewers[session].seen(0);
  }
  let appends = 0;
  const append = async (): Promise<void> => {
    appends++;
    await Promise.all([command(server, "append", LIST, 1), ...viewers.map((viewer) => viewer.seen(appends))]);
  };
  const figures = await besideQuietHub(server, async () => {
    while (appends < PINGED_APPENDS) await append();
  });
  // Apart from the pings and the meter, whose CPU would count.
  return costed ? { ...figures, append: (await serverCost(server, append)).microseconds / 1000 } : figures;
}
