// Where an error goes that has no form to be shown in.
import { useEffect, useState } from "react";
import { UplinkError } from "uplink-edge/client";
import { Icon } from "./icon.tsx";

let show: ((text: string) => void) | undefined;

export function showError(error: unknown): void {
  if (!isKept(error)) show?.(explain(error));
}

/** Whether an action was only left behind with its client. It is still in the outbox, for the next one. */
export function isKept(error: unknown): boolean {
  return error instanceof UplinkError && error.code === "outcome_unknown" && error.details === "closed";
}

export function explain(error: unknown): string {
  if (error instanceof UplinkError && error.code === "offline") {
    return "You are offline, so nothing was changed. Try again when you are back online.";
  }
  if (error instanceof UplinkError && error.code === "outcome_unknown" && error.details === "offline") {
    return "The connection was lost, so this may or may not have happened. Check when you are back online.";
  }
  return error instanceof Error ? error.message : String(error);
}

export function Toast() {
  const [text, setText] = useState<string>();
  useEffect(() => {
    show = setText;
    return () => void (show = undefined);
  }, []);
  if (!text) return null;
  return (
    <div className="toast" role="alert">
      {text}
      <button type="button" className="quiet" onClick={() => setText(undefined)}>
        <Icon name="close" label="Dismiss" />
      </button>
    </div>
  );
}
