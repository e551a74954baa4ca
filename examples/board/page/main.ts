import { showColumns } from "./columns.ts";
import { board, client, track } from "./connection.ts";
import { find, randomName } from "./dom.ts";
import { showChat, showPeople } from "./people.ts";

find("#board-name").textContent = board ?? "board";
find<HTMLAnchorElement>("#new-board").search = `board=${randomName()}`;

client.subscribeTo("/ping", ({ counter }) => find("#counter").textContent = `${counter}`);
find("#ping").onclick = () =>
  track(client.dispatch("/ping", null, { optimistic: { "/ping": (ping) => ping.counter++ } }));

showColumns();
showPeople();
showChat();
