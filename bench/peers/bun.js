const server = Bun.serve({
  hostname: "127.0.0.1",
  port: Number(Bun.env.PORT),
  fetch: (request) => void server.upgrade(request),
  websocket: {
    open: (socket) => socket.subscribe("all"),
    message: (_, text) => void server.publish("all", text),
  },
});
