import type { Endpoint } from "./endpoint.ts";
import type { Link, LinkEvents } from "./transport.ts";

type WithHeaders = new (url: string, ...options: unknown[]) => WebSocket;

export function openWebSocket(endpoint: Endpoint, { onFrame, onClose }: LinkEvents): Link {
  const url = endpoint.url("/_socket").replace("http", "ws");
  const headers = endpoint.options.request?.headers;
  let socket: WebSocket;
  try {
    // Deno and Node take headers second, and React Native third. A browser throws, as it cannot send them.
    const options = headers && { headers };
    socket = new (WebSocket as WithHeaders)(url, options, options);
  } catch {
    socket = new WebSocket(url);
  }
  const early: string[] = [];
  socket.onopen = () => early.splice(0).forEach(send);
  socket.onmessage = (event) => onFrame(event.data);
  socket.onclose = socket.onerror = () => onClose();
  const send = (frame: string): void => {
    if (socket.readyState === 0) early.push(frame);
    else if (socket.readyState === 1) socket.send(frame);
  };
  return {
    send,
    close(lastFrame) {
      if (lastFrame) send(lastFrame);
      socket.close();
    },
  };
}
