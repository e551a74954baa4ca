// The hub handle's side of an export and an import: streams, made of calls that each carry one page.
import { UplinkError } from "../../../protocol/errors.ts";
import type { Definition } from "../../app/definition.ts";
import type { Limits } from "../../app/limits.ts";
import { systemClock, withDeadline } from "../../common/clock.ts";
import { badRequest, retryable } from "../../common/errors.ts";
import { kindsOf } from "../engine/kinds.ts";
import {
  badExport,
  ExportDecoder,
  ExportEncoder,
  PAGE_SIZE,
  type RecordPage,
} from "../lifecycle/export_file.ts";
import type { Call } from "./calls.ts";

/** What a record may hold besides its value: names, times and an error. */
const RECORD_OVERHEAD = 64 * 1024;
/** How many times `keyBytes` a record's keys may take, if all their characters are escaped. */
const ESCAPED_KEYS = 16;

/** A page is read only when the reader asks for it. */
export function exportHub(call: Call): ReadableStream<Uint8Array> {
  const encoder = new ExportEncoder();
  const begun = call("beginExport");
  return new ReadableStream<Uint8Array>({
    async start(controller): Promise<void> {
      controller.enqueue(encoder.header((await begun).commit));
    },
    async pull(controller): Promise<void> {
      const { id } = await begun;
      let page;
      do page = await call("readExport", id); while (page.records.length === 0 && !page.done);
      if (page.records.length > 0) controller.enqueue(encoder.records(page.records));
      if (!page.done) return;
      controller.enqueue(encoder.trailer());
      controller.close();
    },
    // If this call is lost, the export times out in the hub.
    cancel: () => begun.then(({ id }) => call("cancelTransfer", id)).catch(() => {}),
  }, { highWaterMark: 0 });
}

export async function importHub(
  call: Call,
  definition: Definition,
  source: ReadableStream<Uint8Array>,
): Promise<void> {
  if (typeof source?.getReader !== "function" || source.locked) throw needsBytes();
  const reader = source.getReader();
  const { limits } = definition;
  const decoder = new ExportDecoder(longestLine(limits), kindsOf(definition).traits);
  let id: string | undefined;
  let page: RecordPage = [];
  let size = 0;
  let sentAt = performance.now();
  const send = async (): Promise<string> => {
    id ??= await call("beginImport", decoder.commit!);
    await call("writeImport", id, page);
    [page, size, sentAt] = [[], 0, performance.now()];
    return id;
  };
  try {
    for (let chunk; (chunk = await readChunk(reader, limits.transferMs));) {
      for (const record of decoder.push(chunk)) {
        page.push(record);
        if ((size += record[0].length + record[1].length) >= PAGE_SIZE) await send();
      }
      // Send a partial page, so that the hub does not time out an import whose source is only slow.
      if (id && performance.now() - sentAt > limits.transferMs / 4) await send();
    }
    decoder.end();
    await call("finishImport", await send());
  } catch (error) {
    reader.cancel(error).catch(() => {});
    if (id) await call("cancelTransfer", id).catch(() => {});
    throw error;
  }
}

/** A result, or an entry's params, is JSON inside a string, which may double it. Keys are escaped too. */
function longestLine({ storeBytes, itemBytes, messageBytes, keyBytes }: Limits): number {
  return 2 * Math.max(storeBytes, itemBytes, messageBytes) + ESCAPED_KEYS * keyBytes + RECORD_OVERHEAD;
}

/** Resolves to undefined at the end. */
async function readChunk(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  ms: number,
): Promise<Uint8Array | undefined> {
  const stalled = (): Error => retryable("timeout", `The export's stream gave nothing for ${ms} ms`);
  const { done, value } = await withDeadline(systemClock(), reader.read(), ms, stalled).catch((cause) => {
    if (cause instanceof UplinkError) throw cause;
    throw Object.assign(badExport(`The export is cut short, as its stream failed (${cause})`), { cause });
  });
  if (done || value instanceof Uint8Array) return value;
  throw needsBytes();
}

function needsBytes(): UplinkError {
  const examples = "such as hub.export(), response.body or blob.stream()";
  return badRequest(`import needs an unread ReadableStream of bytes, ${examples}`);
}
