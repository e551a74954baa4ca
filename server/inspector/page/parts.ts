// The page's script is the source text of these functions, so they are checked and linted, yet need no build.
// Each must use only its arguments and the browser's globals, and its file may import only types.
export { connect } from "./api.ts";
export { showCharts } from "./charts.ts";
export { showCommits } from "./commits.ts";
export { showData } from "./data.ts";
export { showDispatch } from "./dispatch.ts";
export { createDom } from "./dom.ts";
export { showHubs } from "./hubs.ts";
export { showSchedule } from "./schedule.ts";
export { showSessions } from "./sessions.ts";
export { createTree } from "./tree.ts";
export { createValue } from "./value.ts";
