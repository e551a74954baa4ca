// The page's script is the source text of its parts, so that they are checked and linted, yet need no build.
// A part is therefore one function, which uses only its arguments and the browser's globals, and imports only types.
import { connect } from "./api.ts";
import { showCharts } from "./charts.ts";
import { showCommits } from "./commits.ts";
import { showData } from "./data.ts";
import { showDispatch } from "./dispatch.ts";
import { createDom } from "./dom.ts";
import { showHubs } from "./hubs.ts";
import { main, type Parts } from "./main.ts";
import { showPeople } from "./sessions.ts";
import { showSchedule } from "./schedule.ts";
import { createTree } from "./tree.ts";
import { createValue } from "./value.ts";

export function pageScript(): string {
  const parts: Parts = {
    connect,
    createDom,
    createTree,
    createValue,
    showCharts,
    showCommits,
    showData,
    showDispatch,
    showHubs,
    showPeople,
    showSchedule,
  };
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
