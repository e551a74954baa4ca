import type { Timer } from "../../common/clock.ts";
import type { BridgeContext, BridgeLink } from "../../http/bridge.ts";
import type { BridgedClient } from "./bridged_client.ts";

export type HubLink = Pick<BridgeLink, "receive" | "close">;

/** Acknowledges nothing and gets no answer, but counts as a sign of life. */
const KEEP_ALIVE = '{"type":"ack"}';

/** Opens an ordinary link for a client, and keeps its lease alive, as the bridge has its own heartbeat. */
export function openLink(
  context: BridgeContext,
  client: BridgedClient,
  onFrame: (frame: string) => void,
  onEnd: () => void = () => client.close(),
): HubLink {
  const link = context.connect({
    send: onFrame,
    close(): void {
      // Deferred, so that the end of a link that is refused at once is reported after the link is returned.
      queueMicrotask(() => {
        keepAlive.cancel();
        onEnd();
      });
    },
    // A closed client reports no backlog, so that its last actions can finish.
    get bufferedAmount(): number {
      return client.open ? client.bufferedAmount : 0;
    },
  }, client.head);
  const setKeepAlive = (): Timer =>
    client.clock.after(context.definition.limits.leaseMs / 4, () => {
      if (!client.open) return;
      keepAlive = setKeepAlive();
      link.receive(KEEP_ALIVE);
    });
  let keepAlive = setKeepAlive();
  return {
    receive(frame): void {
      link.request = client.head;
      link.receive(frame);
    },
    close: () => link.close(),
  };
}

/** For a client whose messages are Uplink's own frames. Returns the function that passes them to the hub. */
export function carryFrames(
  context: BridgeContext,
  client: BridgedClient,
  send: (frame: string) => void,
): (frame: string) => void {
  const link = openLink(context, client, send);
  client.onClose(() => link.close());
  return (frame) => link.receive(frame);
}
