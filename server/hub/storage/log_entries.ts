// A log row has a line per entry: a JSON header, a tab and a body. So a body, like JSON, has no line break.
// The body of an event, a reply or an update is its wire message, encoded once for the disk and for all clients.

/** Public session ids and user ids. */
export interface RecipientIds {
  sessions: string[];
  users: string[];
}

export interface EventHeader {
  type: "event";
  seq: number;
  topic: string;
  to?: RecipientIds;
  except?: RecipientIds;
}

/** The entries that every hub may log. A stored kind may add types of its own. */
export type CoreHeader =
  | EventHeader
  /** The body is a `reply` message. */
  | { type: "receipt"; session: string; id: number; acked: number }
  /** The body is the whole record, or empty if it was deleted. */
  | { type: "record"; key: string }
  /** The body is one member of a record, or empty if that was deleted. */
  | { type: "member"; key: string; path: string[] };

interface Header {
  type: string;
}

export interface LogEntry<H extends Header = Header> {
  header: H;
  body: string;
}

/** A header's `type` is always its first member. */
const EVENT_START = '{"type":"event",';

export function encodeEntry<H extends Header = CoreHeader>(header: NoInfer<H>, body: string): string {
  return `${JSON.stringify(header)}\t${body}`;
}

export function decodeEntries(text: string): LogEntry[] {
  return text.split("\n").map(decodeEntry);
}

/** Parses only the events, since after a restart every returning client makes the hub scan the log for them. */
export function decodeEvents(text: string): LogEntry<EventHeader>[] {
  return text.split("\n").filter((line) => line.startsWith(EVENT_START)).map(decodeEntry<EventHeader>);
}

function decodeEntry<H extends Header>(line: string): LogEntry<H> {
  const tab = line.indexOf("\t");
  return { header: JSON.parse(line.slice(0, tab)), body: line.slice(tab + 1) };
}
