/** The start of a value's JSON. It reads little more of the value than it shows. */
export function preview(value: unknown, length: number): string {
  let text = "";
  for (const piece of piecesOf(value, length)) {
    if ((text += piece).length > length) return `${text.slice(0, length)}…`;
  }
  return text;
}

function* piecesOf(value: unknown, length: number): Iterable<string> {
  if (typeof value === "string") return yield JSON.stringify(value.slice(0, length));
  if (typeof value !== "object" || value === null) return yield String(value);
  if (value instanceof Uint8Array) return yield `(${value.length} bytes)`;
  const isArray = Array.isArray(value);
  let separator = "";
  yield isArray ? "[" : "{";
  for (const name of isArray ? value.keys() : Object.keys(value)) {
    yield isArray ? separator : `${separator}${JSON.stringify(`${name}`.slice(0, length))}:`;
    yield* piecesOf(Reflect.get(value, name), length);
    separator = ",";
  }
  yield isArray ? "]" : "}";
}
