import { UplinkError } from "../../../../protocol/errors.ts";
import { isPlainObject } from "../../../../protocol/json.ts";
import { type Handshake, PROTOCOL } from "../../../../protocol/messages.ts";
import { badRequest } from "../../../common/errors.ts";

const MAX_GUID = 128;

export function checkHandshake(
  { guid, protocol = PROTOCOL, stores = {}, events = [], ...rest }: Handshake,
): void {
  if (protocol !== PROTOCOL) {
    throw new UplinkError("unsupported_protocol", `This server speaks protocol ${PROTOCOL} only`);
  }
  if (typeof guid !== "string" || guid === "" || guid.length > MAX_GUID) {
    throw badRequest(`A handshake needs a "guid" of 1 to ${MAX_GUID} characters`);
  }
  for (const field of ["attempt", "cursor", "acked"] as const) {
    const value = rest[field] ?? 0;
    if (Number.isSafeInteger(value) && value >= 0) continue;
    throw badRequest(`A handshake's "${field}" must be a whole number`);
  }
  if (!isPlainObject(stores) || !Array.isArray(events) || events.some((name) => typeof name !== "string")) {
    throw badRequest('A handshake\'s "stores" must be an object, and its "events" a list');
  }
}
