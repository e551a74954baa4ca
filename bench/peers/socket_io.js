import { createServer } from "node:http";
import process from "node:process";
import { Server } from "socket.io";

const http = createServer();
const io = new Server(http, { transports: ["websocket"] });
io.on("connection", (socket) => {
  socket.join(socket.handshake.auth.rooms);
  socket.on("say", (room, text) => io.to(room).emit("said", text));
});
http.listen(Number(process.env.PORT), "127.0.0.1");
