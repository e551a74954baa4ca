import type { Timer } from "../../common/clock.ts";
import type { BridgeHost, BridgeLink } from "../../http/bridge.ts";
import type { Wire } from "./bridged_client.ts";

export type HubLink = Pick<BridgeLink, "receive" | "close">;

/** Acknowledges nothing and gets no answer, but counts as a sign of life. */
const STILL_HERE = '{"type":"ack"}';

/** Opens an ordinary link for a wire, and keeps its lease: the wire's own heartbeat watches the client. */
export function openLink(
  host: BridgeHost,
  wire: Wire,
  onFrame: (frame: string) => void,
  onEnd: () => void = () => wire.close(),
): HubLink {
  const link = host.connect({
    send: onFrame,
    close(): void {
      // Later, so that a link refused at once is not reported before it has been returned.
      queueMicrotask(() => {
        keepAlive.cancel();
        onEnd();
      });
    },
    // Nothing waits for a wire that has closed, so its last actions can finish.
    get bufferedAmount(): number {
      return wire.open ? wire.bufferedAmount : 0;
    },
  }, wire.head);
  const planKeepAlive = (): Timer =>
    wire.clock.after(host.definition.limits.leaseMs / 4, () => {
      if (!wire.open) return;
      keepAlive = planKeepAlive();
      link.receive(STILL_HERE);
    });
  let keepAlive = planKeepAlive();
  return {
    receive(frame): void {
      link.request = wire.head;
      link.receive(frame);
    },
    close: () => link.close(),
  };
}

/** For a wire whose messages are Uplink's own frames. Returns the function that takes the client's. */
export function carryFrames(
  host: BridgeHost,
  wire: Wire,
  send: (frame: string) => void,
): (frame: string) => void {
  const link = openLink(host, wire, send);
  wire.onClose(() => link.close());
  return (frame) => link.receive(frame);
}
