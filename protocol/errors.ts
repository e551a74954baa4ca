/** The codes Uplink itself uses. An app's handlers may add their own. */
export type ErrorCode =
  // The request
  | "not_found"
  | "bad_request"
  | "invalid"
  | "not_json"
  | "idempotency_conflict"
  | "pending_id"
  | "unsupported_protocol"
  | "bad_export"
  // Access
  | "unauthorized"
  | "forbidden"
  | "expired"
  | "disconnected"
  | "destroyed"
  // Limits
  | "too_large"
  | "too_deep"
  | "store_too_large"
  | "item_too_large"
  | "range_too_large"
  | "key_too_long"
  | "too_many_subscriptions"
  | "too_many_connections"
  | "too_many_sessions"
  | "too_many_exports"
  | "rate_limited"
  | "handshake_timeout"
  | "prepare_timeout"
  | "too_slow"
  | "outbox_full"
  | "schedule_full"
  | "task_timeout"
  // The server
  | "internal"
  | "storage_failed"
  | "unavailable"
  | "interrupted"
  | "bad_definition"
  | "unsupported_format"
  | "folder_locked"
  | "database_damaged"
  // The connection
  | "network"
  | "offline"
  | "no_transport"
  | "replaced"
  | "closed"
  | "timeout"
  | "aborted"
  | "outcome_unknown";

/** An {@link UplinkError} as it travels. */
export interface WireError {
  code: string;
  message: string;
  details?: unknown;
  retry?: boolean;
}

/**
 * Every failure in Uplink. Thrown by a handler, it reaches the caller as it is.
 *
 * ```ts
 * throw new UplinkError("sold_out", "No seats are left", { details: { waiting: 3 } });
 * ```
 */
export class UplinkError extends Error {
  /** As for any error, the name of its class. */
  override readonly name = "UplinkError";
  /** Stable across releases, unlike the message. */
  declare readonly code: ErrorCode | (string & Record<never, never>);
  /** JSON that says more. For `invalid` it is a list of `{ path, message }`. */
  declare readonly details?: unknown;
  /** Whether trying again may help. A client refused with `retry` reconnects; one refused without stops. */
  declare readonly retry: boolean;

  constructor(code: UplinkError["code"], message: string, options?: { details?: unknown; retry?: boolean }) {
    super(message);
    this.code = code;
    this.details = options?.details;
    this.retry = !!options?.retry;
  }
}

export function toWire({ code, message, details, retry }: UplinkError): WireError {
  return { code, message, details, retry: retry || undefined };
}

export function fromWire(error: WireError): UplinkError {
  return new UplinkError(error.code, error.message, error);
}
