// The two transports that send by POST. They differ only in how frames come down.
import type { UplinkError } from "../../protocol/errors.ts";
import type { Endpoint } from "./endpoint.ts";
import type { Link, LinkEvents } from "./transport.ts";

/** Reads until `signal` aborts. `receive` returns the link's id, which the first frame names. */
type Download = (receive: (frame: string) => string, signal: AbortSignal) => void;

/** The hub or the page's origin is refused, so no link can work. */
export function isPermanent(error: UplinkError): boolean {
  return ["not_found", "forbidden"].includes(error.code);
}

/** The server was reached and can take no more for now, so another transport would do no better. */
export function isBusy(error: UplinkError): boolean {
  return error.retry && /^(unavailable|too_many)/.test(error.code);
}

export function openSse(endpoint: Endpoint, events: LinkEvents): Link {
  return openHttp(endpoint, events, (receive, signal) => {
    const withCredentials = endpoint.options.request?.credentials === "include";
    const source = new EventSource(endpoint.url("/_sse"), { withCredentials });
    source.onmessage = (event) => receive(event.data);
    // EventSource's own reconnecting is of no use: a new stream is a new link.
    source.onerror = () => events.onClose();
    signal.onabort = () => source.close();
  });
}

export function openPoll(endpoint: Endpoint, events: LinkEvents): Link {
  return openHttp(endpoint, events, async (receive, signal) => {
    let id = "";
    let received = 0;
    try {
      while (true) {
        for (const frame of (await endpoint.post("/_poll", `${id}\n${received}`, signal)).split("\n")) {
          id = receive(frame);
          received++;
        }
      }
    } catch (error) {
      fail(events, error as UplinkError);
    }
  });
}

/** Only a refusal is passed on. After any other error, the next transport may work. */
function fail(events: LinkEvents, error: UplinkError): void {
  events.onClose(isPermanent(error) || isBusy(error) ? error : undefined);
}

function openHttp(endpoint: Endpoint, events: LinkEvents, download: Download): Link {
  // A bad URL or a missing `fetch` must throw here. In a request it would pass for a failure of the network.
  endpoint.url("");
  void fetch.name;
  const stop = new AbortController();
  const queue: string[] = [];
  let id = "";
  let sending = false;
  /** The length of the last body that a proxy found too large. */
  let refusedLength: number | undefined;

  // One POST at a time keeps the order. If one hangs the server hears nothing, and ends the link.
  const upload = async (): Promise<void> => {
    if (sending || !id) return;
    sending = true;
    while (queue.length) {
      const count = countFitting(queue, refusedLength ?? endpoint.messageBytes);
      const body = [id, ...queue.slice(0, count)].join("\n");
      try {
        await endpoint.post("/_send", body, stop.signal);
      } catch (thrown) {
        const error = thrown as UplinkError;
        // The server has ended the link, and its reason is on the way down.
        if (error.code === "closed") return;
        if (error.code !== "too_large") return fail(events, error);
        refusedLength = body.length;
        if (count > 1) continue;
        events.onTooLarge?.(queue[0], error);
      }
      queue.splice(0, count);
    }
    sending = false;
  };

  download((frame) => {
    try {
      id ||= JSON.parse(frame).id;
    } catch {
      // Not Uplink's frame: a captive portal's page, for example.
    }
    if (id) events.onFrame(frame);
    else events.onClose();
    upload();
    return id;
  }, stop.signal);

  return {
    send(frame) {
      queue.push(frame);
      queueMicrotask(upload);
    },
    async close(lastFrame = "") {
      // A POST with no frames ends the link. A last frame needs its link, so the stream stays until then.
      const sent = id && endpoint.post("/_send", `${id}\n${lastFrame}`).catch(() => {});
      if (lastFrame) await sent;
      stop.abort();
    },
  };
}

/** How many frames go into one body: at least one. A character takes up to three bytes. */
function countFitting(frames: string[], room: number): number {
  const overflow = frames.findIndex((frame) => (room -= frame.length * 3 + 1) < 0);
  return overflow < 0 ? frames.length : overflow || 1;
}
