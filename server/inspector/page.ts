// The page holds no data. Its script fetches all of it, and only ever makes text nodes of it.

const STYLE = `
:root { color-scheme: light dark; --line: light-dark(#ddd, #3a3f4c); --quiet: light-dark(#5d6270, #a2a7b4); }
body { margin: 0 auto; padding: 1rem 1.5rem; max-width: 90rem; font: 15px/1.4 system-ui, sans-serif; }
header, form { display: flex; flex-wrap: wrap; gap: .5rem 1rem; align-items: baseline; }
h1 { margin: 0; font-size: 1.25rem; }
h2 { margin: 1.5rem 0 .5rem; color: var(--quiet); font-size: .8rem; letter-spacing: .06em; text-transform: uppercase; }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(28rem, 100%), 1fr)); gap: 0 2rem; }
input, button { padding: .3rem .6rem; font: inherit; }
#params { flex: 1; }
#stats { margin-left: auto; color: var(--quiet); }
table { width: 100%; border-collapse: collapse; }
th { color: var(--quiet); font-size: .8rem; font-weight: 400; text-align: left; }
th, td { padding: .35rem .8rem .35rem 0; border-bottom: 1px solid var(--line); vertical-align: top; }
td, output { font: 12.5px/1.45 ui-monospace, monospace; white-space: nowrap; }
td:last-child, output { width: 100%; overflow-wrap: anywhere; white-space: pre-wrap; }
`;

const SCRIPT = `
const byId = (id) => document.getElementById(id);
const make = (tag, children) => {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
};
const post = async (body) => {
  const init = { method: "POST", headers: { "Uplink-Inspector": "1" }, body: JSON.stringify(body) };
  return (await fetch(location.href, { ...init, signal: AbortSignal.timeout(60000) })).json();
};
// A table that has not changed is left alone, so that its text can be selected.
const drawn = new Map();
const draw = (id, rows, toElement) => {
  if (drawn.get(id) === JSON.stringify(rows)) return;
  drawn.set(id, JSON.stringify(rows));
  byId(id).replaceChildren(...rows.map(toElement));
};
const toRow = (cells) => make("tr", cells.map((cell) => make("td", [cell])));

async function refresh() {
  try {
    const { error, stats, actions, stores, sessions, commits } = await post({});
    if (error) throw error;
    byId("stats").textContent = Object.entries(stats).map(([name, count]) => name + " " + count).join(" · ");
    draw("actions", actions, (name) => new Option(name));
    draw("stores", stores.map((store) => [store.key, store.version, store.size, store.preview]), toRow);
    draw("sessions", sessions.map((s) => [s.id, s.user ?? "guest", s.behind ? "behind" : "current", s.topics.join(" ")]), toRow);
    draw("commits", commits.map((commit) => [commit.seq, commit.messages.join("\\n")]), toRow);
  } catch (error) {
    byId("stats").textContent = error.message;
  }
}

byId("hub").value = new URLSearchParams(location.search).get("hub") ?? "default";
byId("dispatch").onsubmit = async (event) => {
  event.preventDefault();
  try {
    const params = byId("params").value.trim() ? JSON.parse(byId("params").value) : undefined;
    byId("outcome").textContent = JSON.stringify(await post({ action: byId("action").value, params }));
    refresh();
  } catch (error) {
    byId("outcome").textContent = error.message;
  }
};
for (;; await new Promise((resolve) => setTimeout(resolve, 1000))) if (!document.hidden) await refresh();
`;

function table(id: string, title: string, columns: string[]): string {
  const head = columns.map((column) => `<th>${column}</th>`).join("");
  return `<h2>${title}</h2><table><thead><tr>${head}</tr></thead><tbody id="${id}"></tbody></table>`;
}

export function renderPage(nonce: string): string {
  return `<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Uplink inspector</title>
<link rel="icon" href="data:,">
<style nonce="${nonce}">${STYLE}</style>
<header>
  <h1>Uplink inspector</h1>
  <form><label>Hub <input id="hub" name="hub" required></label><button>Open</button></form>
  <p id="stats"></p>
</header>
<main>
  <div>
    <h2>Dispatch</h2>
    <form id="dispatch">
      <input id="action" list="actions" placeholder="Action" aria-label="Action" autocomplete="off" required>
      <input id="params" placeholder="Params, as JSON" aria-label="Params, as JSON">
      <button>Dispatch</button>
      <output id="outcome"></output>
    </form>
    <datalist id="actions"></datalist>
    ${table("stores", "Stores", ["Key", "Version", "Bytes", "Value"])}
    ${table("sessions", "Connected sessions", ["Id", "User", "State", "Subscriptions"])}
  </div>
  <div>${table("commits", "Latest commits", ["Commit", "Messages"])}</div>
</main>
<script type="module" nonce="${nonce}">${SCRIPT}</script>`;
}
