// The least that a durable, batching relay can do: one synced row and one frame per turn.
import { DatabaseSync } from "node:sqlite";
import { setImmediate } from "node:timers";
import { serve } from "./serve.ts";

const database = new DatabaseSync(`${Deno.env.get("DATA_DIR")}/log.sqlite`);
database.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE log (text)");
const append = database.prepare("INSERT INTO log VALUES (?)");
const sockets = new Set<WebSocket>();
const batch: string[] = [];

function flush(): void {
  const frame = batch.splice(0).join("\n");
  append.run(frame);
  for (const socket of sockets) socket.send(frame);
}

serve((request) => {
  const { socket, response } = Deno.upgradeWebSocket(request, { idleTimeout: 0 });
  socket.onopen = () => sockets.add(socket);
  socket.onclose = () => sockets.delete(socket);
  socket.onmessage = (event) => batch.push(event.data) === 1 && setImmediate(flush);
  return response;
});
