// A log row has a line per entry: a JSON header, a tab and a body.
// Bodies are the wire messages themselves, so that each is encoded once for the disk and for every client.

/** Public session ids and user ids. */
export interface Parties {
  sessions: string[];
  users: string[];
}

export interface EventHeader {
  type: "event";
  seq: number;
  topic: string;
  to?: Parties;
  except?: Parties;
}

export interface UpdateHeader {
  type: "update";
  size: number;
  deleted?: boolean;
  shape?: number;
}

export type Header =
  | EventHeader
  /** The body is an `update` message. */
  | UpdateHeader
  /** The body is a `reply` message. */
  | { type: "receipt"; session: string; id: number; acked: number }
  /** The body is the whole record, or empty if it was deleted. */
  | { type: "record"; key: string }
  /** The body is a patch to the value of a list's item. */
  | { type: "item"; key: string; version: number; size: number }
  /** The body is one member of a record, or empty if that was deleted. */
  | { type: "member"; key: string; path: string[] };

export interface LogEntry<H extends Header = Header> {
  header: H;
  body: string;
}

/** A header's `type` is always its first member. */
const EVENT_START = '{"type":"event",';

export function encodeEntry(header: Header, body: string): string {
  return `${JSON.stringify(header)}\t${body}`;
}

export function decodeEntries(text: string): LogEntry[] {
  return text.split("\n").map(decodeEntry);
}

/** Parses no other line: after a restart every client looks for events, among the lines of all who return. */
export function decodeEvents(text: string): LogEntry<EventHeader>[] {
  return text.split("\n").filter((line) => line.startsWith(EVENT_START)).map(decodeEntry<EventHeader>);
}

function decodeEntry<H extends Header>(line: string): LogEntry<H> {
  const tab = line.indexOf("\t");
  return { header: JSON.parse(line.slice(0, tab)), body: line.slice(tab + 1) };
}
