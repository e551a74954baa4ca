import type { Definition } from "../app/definition.ts";
import type { Call, CallName } from "../hub/api/calls.ts";
import type { Gateway } from "./gateway.ts";

/** What it takes to move or remove a hub. They also work for a hub whose pattern a deploy has dropped. */
const CALLS_TO_REMOVE: CallName[] = [
  "beginExport",
  "readExport",
  "cancelTransfer",
  "scheduled",
  "cancel",
  "destroy",
];

/** Server code's calls to one hub. A name that the app does not allow is refused, unless it still holds data. */
export function checkedCall(definition: Definition, gateway: Gateway, hub: string): Call {
  const isListed = async (): Promise<boolean> =>
    typeof hub === "string" && (await gateway.list({ prefix: hub, after: "", limit: 1 }))[0] === hub;
  return async (method, ...args) => {
    try {
      definition.checkHub(hub);
    } catch (error) {
      if (!CALLS_TO_REMOVE.includes(method) || !await isListed()) throw error;
    }
    return await gateway.call(hub)(method, ...args);
  };
}
