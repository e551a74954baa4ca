// The client, the switch that takes it offline, and the line that says how it is doing.
import { type Plugin, type TransportName, Uplink } from "../../../client.ts";
import { persistOutbox } from "../../../client/persist.ts";
import type { app } from "../app.ts";
import { find } from "./dom.ts";

const query = new URLSearchParams(location.search);
const offline = find<HTMLInputElement>("#offline");

/** Breaks the client's links as a lost network would, so that what follows is the real recovery. */
const offlineSwitch: Plugin = {
  transport: (next) => (name, events) => {
    if (offline.checked) throw new Error("The switch is off");
    const link = next(name, events);
    offline.addEventListener("change", () => events.onClose(), { once: true });
    return link;
  },
};

export const board: string | null = query.get("board");

export const client: Uplink<typeof app> = new Uplink({
  url: "/uplink",
  hub: board ? `board-${board}` : "default",
  user: null,
  transports: query.has("transport") ? query.getAll("transport") as TransportName[] : undefined,
  plugins: [offlineSwitch, persistOutbox()],
});

let unsaved = 0;

/** Counts an action as unsaved until its reply, and shows it if it fails. */
export function track(action: Promise<unknown>): void {
  unsaved++;
  showStatus();
  action.catch((error) => {
    find("#problem").textContent = error.message;
    setTimeout(() => find("#problem").textContent = "", 5000);
  }).finally(() => {
    unsaved--;
    showStatus();
  });
}

function showStatus(): void {
  const { state, transport } = client;
  const text = state === "open" ? `live over ${transport}` : offline.checked ? "offline" : state;
  find("#status").dataset.state = state;
  find("#status").textContent = state !== "open" && unsaved > 0 ? `${text}, ${unsaved} to send` : text;
}

for (const event of ["connecting", "open", "upgrade", "waiting", "close"] as const) {
  client.on(event, showStatus);
}
offline.addEventListener("change", () => offline.checked || dispatchEvent(new Event("online")));
