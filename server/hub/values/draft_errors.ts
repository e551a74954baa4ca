import { badDefinition } from "../../common/errors.ts";

export const FROZEN =
  "A value from tx.get is frozen. Change it inside tx.update, reaching it through the draft";

export function mistake(message: string): never {
  throw badDefinition(message);
}

/** V8's errors for what a draft or a frozen value cannot do. Both hosts run on V8. */
const FIXES: [name: string, message: RegExp, fix: string][] = [
  [
    "DataCloneError",
    /(#<Object>|\[object (Object|Array)\]) could not be cloned/,
    "structuredClone cannot copy a draft. Use JSON.parse(JSON.stringify(draft)), or clone what tx.get returns",
  ],
  ["TypeError", /read only property|is not extensible|^Cannot (delete|remove) property/, FROZEN],
  [
    "TypeError",
    /^'\w+' on proxy/,
    "A draft cannot be frozen or sealed. Use the value that tx.update returns",
  ],
];

/** Turns such an error, thrown by an app's code, into one that names the fix. Returns any other as it is. */
export function explainDraftError(error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  const fix = FIXES.find(([name, message]) => error.name === name && message.test(error.message))?.[2];
  if (!fix) return error;
  return Object.assign(badDefinition(fix), { cause: error });
}
