export const STYLE: string = `
:root {
  color-scheme: light dark;
  --page: light-dark(#f4f5f8, #12141a);
  --card: light-dark(#fff, #1b1e27);
  --line: light-dark(#e0e3ea, #2e3340);
  --text: light-dark(#1c2030, #e4e7ee);
  --quiet: light-dark(#5d6475, #9aa1b2);
  --accent: light-dark(#3452d1, #8fa6ff);
  --good: light-dark(#14703f, #6bd49a);
  --warn: light-dark(#8a5800, #eebf63);
  --bad: light-dark(#b8262c, #ff9191);
  --highlight: light-dark(#fff0b3, #4d4213);
  --code: 12.5px/1.6 ui-monospace, Menlo, Consolas, monospace;
}

/* The frame */
* { box-sizing: border-box; min-width: 0; }
[hidden] { display: none !important; }
body { display: grid; grid-template-columns: 13rem 1fr; margin: 0; background: var(--page); color: var(--text); }
body { font: 14px/1.45 system-ui, sans-serif; }
h1, h2, p, figure { margin: 0; }
h1 { font-size: 1.3rem; overflow-wrap: anywhere; }
h2, .brand { font-size: .9rem; font-weight: 600; }
nav { position: sticky; top: 0; display: flex; flex-direction: column; gap: .6rem; height: 100vh; padding: 1.3rem .8rem; }
nav { border-right: 1px solid var(--line); background: var(--card); }
nav input { width: 100%; }
#hubs { overflow: auto; }
#hubs a { display: block; padding: .25rem .55rem; border-radius: 6px; color: inherit; text-decoration: none; overflow-wrap: anywhere; }
#hubs a:hover, .row > summary:hover { background: var(--page); }
#hubs a[aria-current], #kinds label:has(:checked) { background: color-mix(in srgb, var(--accent) 14%, transparent); color: var(--accent); }
main, .columns > div { display: grid; gap: .9rem; align-content: start; }
main { padding: 1rem 1.2rem; }
header, #dispatch { display: flex; flex-wrap: wrap; gap: .5rem .7rem; align-items: center; }
#stats { display: flex; flex-wrap: wrap; gap: 0 .9rem; flex-basis: 20rem; margin-left: .5rem; }
.columns, .charts { display: grid; gap: .9rem; }
.columns { grid-template-columns: repeat(auto-fit, minmax(min(27rem, 100%), 1fr)); }
.charts { grid-template-columns: repeat(auto-fit, minmax(14rem, 1fr)); }
section, figure { border: 1px solid var(--line); border-radius: 10px; background: var(--card); overflow: hidden; }
section > header { min-height: 2.9rem; padding: .45rem .8rem; }
@media (max-width: 46rem) {
  body { display: block; }
  nav { position: static; height: auto; max-height: 12rem; border-right: 0; }
}

/* Controls */
input, select, button { padding: .25rem .6rem; border: 1px solid var(--line); border-radius: 6px; background: var(--card); color: inherit; font: inherit; }
button:enabled { cursor: pointer; }
button:enabled:hover { border-color: var(--accent); }
button:disabled { opacity: .45; }
:focus-visible, #kinds label:has(:focus-visible) { outline: 2px solid var(--accent); outline-offset: -1px; }
[aria-invalid] { border-color: var(--bad); outline-color: var(--bad); }
.rows button, .pager button { flex: none; padding: .05rem .5rem; font-size: 12px; }
.pager { display: flex; gap: .4rem; justify-content: end; padding: .45rem .8rem; }
section > .pager { border-top: 1px solid var(--line); }
#kinds { display: flex; }
#kinds label { position: relative; padding: .25rem .7rem; border-radius: 6px; font-weight: 600; cursor: pointer; }
#kinds input { position: absolute; inset: 0; width: 100%; height: 100%; margin: 0; opacity: 0; cursor: inherit; }
#search, #params, .grow { flex: 1; }
#search, #params { flex-basis: 10rem; }
header > .grow { flex-basis: auto; }
#dispatch { padding: 0 .8rem .8rem; }
#dispatch button { border-color: transparent; background: var(--accent); color: var(--card); font-weight: 600; }
#outcome { width: 100%; max-height: 10rem; overflow: auto; white-space: pre-wrap; overflow-wrap: anywhere; }
#patterns { padding: 0 .8rem .5rem; }

/* Text */
code, output, .key, .brief, .step, .tree, .tags button { font: var(--code); }
.quiet, .brief, .facts, small, figcaption span { color: var(--quiet); }
.key { font-weight: 600; overflow-wrap: anywhere; }
.brief { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.facts { flex: none; font-size: 12px; font-variant-numeric: tabular-nums; }
.good, .string { color: var(--good); }
.warn, .number, .boolean { color: var(--warn); }
.bad, .problem { color: var(--bad); }
.problem { padding: .3rem .8rem; overflow-wrap: anywhere; }
:is(.problem, output, .tags):empty, .problem:not(:empty) ~ :is(.tree, .pager) { display: none; }
.problem:not(:empty) ~ .rows, #problem:not(:empty) ~ .charts { opacity: .4; }
.badge { flex: none; padding: 0 .5rem; border-radius: 1rem; background: color-mix(in srgb, currentColor 12%, transparent); font-size: 12px; }
.tags { display: flex; flex-wrap: wrap; gap: .25rem; }
.tags > * { padding: 0 .4rem; border-radius: 4px; background: var(--page); color: var(--quiet); overflow-wrap: anywhere; }
[data-empty]:empty::before { content: attr(data-empty); display: block; padding: .7rem .8rem; color: var(--quiet); }

/* Charts */
figure { padding: .6rem .8rem; color: var(--accent); }
figcaption { display: flex; gap: .4rem; align-items: baseline; }
figcaption strong { font-size: 1.2rem; }
svg { display: block; width: 100%; height: 2.4rem; }
path { fill: currentColor; fill-opacity: .16; stroke: currentColor; vector-effect: non-scaling-stroke; }
#chart-errors { color: var(--bad); }
#chart-connections { color: var(--good); }

/* Rows and trees */
.rows { max-height: 23rem; border-top: 1px solid var(--line); overflow: auto; }
.rows.tall { max-height: 36rem; }
.rows > * + * { border-top: 1px solid var(--line); }
.entry { display: grid; gap: .15rem; padding: .45rem .8rem; font-size: 13px; overflow-wrap: anywhere; }
.head, summary { display: flex; gap: .55rem; align-items: baseline; }
.name, .operation, .path { margin-right: .55rem; }
.name { color: var(--accent); }
.name:empty { display: none; }
.operation { color: var(--quiet); }
.path { color: var(--warn); }
summary { cursor: pointer; }
summary::before { content: "›"; flex: none; width: .45rem; color: var(--quiet); }
[open] > summary::before { rotate: 90deg; }
.row > summary { padding: .35rem .8rem; }
.row > summary .brief { flex: 1; }
[open] > summary .brief { visibility: hidden; }
.value { padding: 0 .8rem .5rem 1.7rem; }
.members:empty::before { content: "empty"; color: var(--quiet); }
.node .members { margin-left: .2rem; padding-left: .8rem; border-left: 1px solid var(--line); }
.line { display: flex; flex: 1; border-radius: 3px; overflow-wrap: anywhere; }
.line .name { flex: none; max-width: 50%; }
.node > .line { margin-left: 1rem; }
.line, summary { transition: background .8s; }
.changed { background: var(--highlight) !important; transition: none; }
`;
