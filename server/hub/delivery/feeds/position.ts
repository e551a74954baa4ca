import { badRequest } from "../../../common/errors.ts";

/** What a follower holds. As text it is the `after` of its URL, and so what a cache tells followers apart by. */
export interface Position {
  /** `NO_EPOCH` for a value that rests on no commit. */
  epoch: string;
  version: number;
  /** Of the value, which a deploy or a restored backup can change under the same version. */
  digest: string;
  /** Counts the times that held requests have run out, so that a cached "no change" is not asked for again. */
  round: number;
}

/** A hub that was never written makes up another epoch each time that it loads. */
export const NO_EPOCH = "0";
/** Starts the `epoch` of a position that has none, and that came after one that had. */
const AFTER = `${NO_EPOCH}-`;

const POSITION = /^([\w-]{1,32})\.(0|[1-9]\d{0,14})\.(\d{1,20})\.(0|[1-9]\d{0,14})$/;

/**
 * Where a follower at `from` goes to get `latest`. It is never a position that a follower has had in this round,
 * since a cache would answer that with the same old reply, and so lead round in a circle. Only a value that rests
 * on no commit can come back, as after a destroy, so its position then says which one it followed.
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

/** Undefined for a newcomer, who has none. */
export function parsePosition(text: string): Position | undefined {
  if (text === "") return;
  const [, epoch, version, digest, round] = POSITION.exec(text) ?? [];
  if (epoch) return { epoch, version: Number(version), digest, round: Number(round) };
  throw badRequest('"after" must be the "next" of an earlier reply, or be left out');
}
