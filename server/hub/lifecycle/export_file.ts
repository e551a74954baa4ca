// An export is lines of JSON: a header, a `[key, record]` for each record, and a trailer.
import { UplinkError } from "../../../protocol/errors.ts";
import { isContainer } from "../../../protocol/json.ts";
import { crc32 } from "../../common/checksum.ts";
import type { TraitIndex } from "../storage/record_traits.ts";
import { checkFormat } from "../storage/tables.ts";

/** A record's key, and its JSON. */
export type RecordText = [key: string, text: string];

/** The records that one call carries. */
export type RecordPage = RecordText[];

/** About how many characters a page has. */
export const PAGE_SIZE = 512 * 1024;

const FORMAT = 1;
/** How every export starts, whatever its format. */
const MAGIC = '{"uplink":"export",';
const NEWLINE = 10;

export function badExport(problem: string): UplinkError {
  return new UplinkError("bad_export", `${problem}. The hub is as it was`);
}

/** Turns an export's parts into bytes, in order. */
export class ExportEncoder {
  #records = 0;
  #crc = 0;

  header(commit: number): Uint8Array {
    return this.#encode(`${MAGIC}"format":${FORMAT},"commit":${commit}}\n`);
  }

  records(records: RecordPage): Uint8Array {
    this.#records += records.length;
    return this.#encode(records.map(([key, text]) => `[${JSON.stringify(key)},${text}]\n`).join(""));
  }

  trailer(): Uint8Array {
    return this.#encode(`{"records":${this.#records},"crc32":${this.#crc}}\n`);
  }

  #encode(text: string): Uint8Array {
    const bytes = new TextEncoder().encode(text);
    this.#crc = crc32(bytes, this.#crc);
    return bytes;
  }
}

/** Takes an export's bytes in chunks of any size. The records are verified only once `end` has returned. */
export class ExportDecoder {
  /** Set once the header has been read. */
  commit: number | undefined;
  readonly #text = new TextDecoder();
  #line = "";
  #lineBytes = 0;
  #crc = 0;
  #crcBeforeLine = 0;
  #records = 0;
  #ended = false;

  constructor(private readonly maxLineBytes: number, private readonly traits: TraitIndex) {}

  *push(chunk: Uint8Array): Iterable<RecordText> {
    for (let start = 0, end = 0; start < chunk.length; start = end) {
      if (this.#ended) throw badExport("The export goes on after its end");
      end = chunk.indexOf(NEWLINE, start) + 1 || chunk.length;
      this.#append(chunk.subarray(start, end));
      if (chunk[end - 1] !== NEWLINE) return;
      const record = this.#take(this.#line);
      [this.#line, this.#lineBytes, this.#crcBeforeLine] = ["", 0, this.#crc];
      if (record) yield record;
    }
  }

  end(): void {
    if (!this.#ended) throw badExport(`The export is cut short, after ${this.#records} records`);
  }

  #append(bytes: Uint8Array): void {
    if (this.commit === undefined) {
      const start = this.#line + new TextDecoder().decode(bytes.subarray(0, MAGIC.length));
      if (!MAGIC.startsWith(start.slice(0, MAGIC.length))) {
        throw badExport("This is not an export of Uplink. If it was compressed, decompress it first");
      }
    }
    if ((this.#lineBytes += bytes.length) > this.maxLineBytes) {
      const problem = `The export has a record of over ${this.maxLineBytes} bytes`;
      const fix = "Raise storeBytes, itemBytes and messageBytes to the limits that its app had";
      throw new UplinkError("too_large", `${problem}. ${fix}`);
    }
    this.#line += this.#text.decode(bytes, { stream: true });
    this.#crc = crc32(bytes, this.#crc);
  }

  #take(line: string): RecordText | void {
    let parsed: unknown;
    try {
      parsed = JSON.parse(line);
    } catch {
      throw this.#damaged();
    }
    if (!isContainer(parsed)) throw this.#damaged();
    if (this.commit === undefined) return this.#takeHeader(parsed);
    if (!Array.isArray(parsed)) return this.#takeTrailer(parsed);
    const [key, record] = parsed;
    if (typeof key !== "string" || this.traits.has(key, "unexported") || !isContainer(record)) {
      throw this.#damaged();
    }
    this.#records++;
    return [key, JSON.stringify(record)];
  }

  #takeHeader({ format, commit }: Record<string, unknown>): void {
    if (typeof format === "number") checkFormat(format, "The export", FORMAT);
    if (format !== FORMAT || !Number.isSafeInteger(commit) || Number(commit) < 0) throw this.#damaged();
    this.commit = Number(commit);
  }

  #takeTrailer({ records, crc32 }: Record<string, unknown>): void {
    this.#ended = records === this.#records && crc32 === this.#crcBeforeLine;
    if (!this.#ended) throw badExport("The export is damaged: its checksum does not match");
  }

  #damaged(): UplinkError {
    return badExport(`The export is damaged in line ${this.commit === undefined ? 1 : this.#records + 2}`);
  }
}
