import { main } from "./main.ts";
import * as parts from "./parts.ts";

export function pageScript(): string {
  const members = Object.entries(parts).map(([name, part]) => `${name}: ${part}`);
  return `${nameHelper()}(${main})({\n${members.join(",\n")}\n});`;
}

/** With `keepNames`, as in Wrangler, esbuild wraps inner functions in a helper, which a minifier renames. */
function nameHelper(): string {
  const probe = (): unknown => {
    const wrapped = (): void => {};
    return wrapped;
  };
  const helper = /([\w$]+)\(\(\)\s*=>/.exec(`${probe}`)?.[1];
  return helper ? `const ${helper} = (inner) => inner;\n` : "";
}
