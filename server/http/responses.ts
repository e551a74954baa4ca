import type { ErrorCode, WireError } from "../../protocol/errors.ts";

/** Any other code, an app's own included, is 503 if the error invites a retry, and otherwise 400. */
const STATUS: Partial<Record<ErrorCode, number>> = {
  unauthorized: 401,
  expired: 401,
  forbidden: 403,
  not_found: 404,
  idempotency_conflict: 409,
  closed: 410,
  destroyed: 410,
  too_large: 413,
  store_too_large: 413,
  item_too_large: 413,
  range_too_large: 413,
  key_too_long: 414,
  rate_limited: 429,
  internal: 500,
  bad_definition: 500,
  unsupported_format: 500,
  outcome_unknown: 502,
  storage_failed: 503,
  unavailable: 503,
  schedule_full: 503,
  outbox_full: 503,
  too_many_connections: 503,
  too_many_sessions: 503,
  handshake_timeout: 504,
  prepare_timeout: 504,
};

export function jsonResponse(text: string, status = 200, headers?: Record<string, string>): Response {
  return new Response(text, {
    status,
    headers: { "Content-Type": "application/json; charset=utf-8", ...headers },
  });
}

export function errorResponse(error: WireError): Response {
  const status = Object.hasOwn(STATUS, error.code) ? STATUS[error.code as ErrorCode] : undefined;
  return jsonResponse(JSON.stringify({ error }), status ?? (error.retry ? 503 : 400));
}

/** Adds the headers of every reply. None may be cached, as it is live, and may be for one user only. */
export function finish(response: Response, cors: Record<string, string>): Response {
  if (response.status === 101) return response;
  const { headers } = response;
  headers.set("Cache-Control", "no-store, no-transform");
  headers.set("X-Content-Type-Options", "nosniff");
  headers.append("Vary", "Origin");
  if (cors["Access-Control-Allow-Origin"]) headers.set("Access-Control-Expose-Headers", "ETag, Uplink-Epoch");
  for (const [name, value] of Object.entries(cors)) headers.set(name, value);
  return response;
}
