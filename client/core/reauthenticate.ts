import type { UplinkError } from "../../protocol/errors.ts";
import type { Session } from "./session.ts";

/**
 * Settles with the next attempt to connect, which starts now. It takes a new link rather than `renew`,
 * as only a new request carries a new cookie.
 */
export function reauthenticate(session: Session): Promise<void> {
  return new Promise((resolve, reject) => {
    const { ended, ack, hooks, lifecycle, connection } = session;
    if (ended) throw ended;
    const onFailure = (error: UplinkError): void => {
      if (session.ended || connection.state === "waiting") settle(() => reject(error));
    };
    const stops = [
      hooks.on("commit", () => session.ack !== ack && settle(resolve)),
      lifecycle.on("error", onFailure),
      lifecycle.on("close", onFailure),
    ];
    const settle = (outcome: () => void): void => {
      stops.forEach((stop) => stop());
      outcome();
    };
    session.redial();
  });
}
