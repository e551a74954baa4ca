import { badRequest } from "../../../common/errors.ts";

/** What a follower holds. As text it is the `after` in the URL, by which a cache tells followers apart. */
export interface Position {
  /** `NO_EPOCH` for a value that depends on no commit. */
  epoch: string;
  version: number;
  /** A hash of the value, which a deploy or a restored backup can change under the same version. */
  digest: string;
  /** Rises each time that held requests time out, so that a cached "no change" is not asked for again. */
  round: number;
}

/** A hub that was never written makes up another epoch each time that it loads. */
export const NO_EPOCH = "0";
/** Starts the `epoch` of a position with `NO_EPOCH` that follows a position with a real epoch. */
const AFTER = `${NO_EPOCH}-`;

const POSITION = /^([\w-]{1,32})\.(0|[1-9]\d{0,14})\.(\d{1,20})\.(0|[1-9]\d{0,14})$/;

/**
 * The position of a follower at `from` once it has `latest`. No position may recur within a round: a cache
 * would repeat its old reply, and the follower would loop. Only a value that depends on no commit can recur,
 * as after a destroy, so such a value's position includes the position before it.
 */
export function nextPosition(
  from: Position | undefined,
  latest: Omit<Position, "round">,
  round: number,
): Position {
  const next = { epoch: latest.epoch, version: latest.version, digest: latest.digest, round };
  if (!from || latest.epoch !== NO_EPOCH) return next;
  if (epochOf(from) !== NO_EPOCH) {
    return { ...next, epoch: AFTER + from.epoch.slice(-30), version: from.version };
  }
  return from.round === round ? { ...from, digest: latest.digest } : next;
}

/** The epoch of the value that a follower holds. */
export function epochOf({ epoch }: Position): string {
  return epoch.startsWith(AFTER) ? NO_EPOCH : epoch;
}

export function formatPosition({ epoch, version, digest, round }: Position): string {
  return `${epoch}.${version}.${digest}.${round}`;
}

/** Undefined for a follower's first request. */
export function parsePosition(text: string): Position | undefined {
  if (text === "") return;
  const [, epoch, version, digest, round] = POSITION.exec(text) ?? [];
  if (epoch) return { epoch, version: Number(version), digest, round: Number(round) };
  throw badRequest('"after" must be the "next" of an earlier reply, or be left out');
}
