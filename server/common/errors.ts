import { type ErrorCode, UplinkError } from "../../protocol/errors.ts";

/** The caller's input is wrong. */
export function badRequest(message: string): UplinkError {
  return new UplinkError("bad_request", message);
}

/** The app's code or configuration is wrong. */
export function badDefinition(message: string): UplinkError {
  return new UplinkError("bad_definition", message);
}

/** Trying again may help. */
export function retryable(code: ErrorCode, message: string): UplinkError {
  return new UplinkError(code, message, { retry: true });
}

export function isTemporary(error: unknown): error is UplinkError {
  return error instanceof UplinkError && error.retry;
}

export function overLimit(subject: string, bytes: number, code: ErrorCode = "too_large"): UplinkError {
  return new UplinkError(code, `${subject} is over ${bytes} bytes`);
}

export function connectAgain(): UplinkError {
  return retryable("unavailable", "The connection must be made again");
}

/** The Worker's build lets `key` be followed, and the hub's build does not. */
export function notFollowableYet(key: string): UplinkError {
  const problem = `The hub runs another build, in which "${key}" cannot be followed`;
  return retryable("unavailable", `${problem}. Try again when the deploy is over`);
}

export function destroyed(): UplinkError {
  return new UplinkError("destroyed", "The hub was destroyed");
}

export function shuttingDown(): UplinkError {
  return retryable("unavailable", "The server is shutting down");
}

/** For the server's own code, which may see what was thrown. */
export function toUplinkError(error: unknown): UplinkError {
  if (error instanceof UplinkError) return error;
  const message = error instanceof Error ? `${error.name}: ${error.message}` : "What was thrown is no Error";
  return Object.assign(new UplinkError("internal", message), { cause: error });
}
