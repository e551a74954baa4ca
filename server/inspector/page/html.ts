// The page holds no data. Its script fetches all of it, and only ever makes text nodes of it.
import { pageScript } from "./script.ts";
import { STYLE } from "./style.ts";

function chart(name: string, caption: string): string {
  return `<figure id="chart-${name}">
    <figcaption><span>${caption}</span> <strong class="grow">0</strong> <small></small></figcaption>
    <svg viewBox="0 -1 60 32" preserveAspectRatio="none" aria-hidden="true"><path/></svg>
  </figure>`;
}

function search(id: string, label: string): string {
  return `<input id="${id}" type="search" placeholder="${label}" aria-label="${label}" autocomplete="off">`;
}

const NO_HUB = `<main>
  <h1>Pick a hub</h1>
  <p class="quiet">The list has those that hold data. To open any other, type its name and press Enter.</p>
</main>`;

/** An app need not have a default hub. Until one is picked, there is only the list. */
export function renderPage(nonce: string, hasHub: boolean): string {
  return `<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Uplink inspector</title>
<link rel="icon" href="data:,">
<style nonce="${nonce}">${STYLE}</style>
<nav id="hubs-panel" aria-label="Hubs">
  <p class="brand">Uplink inspector</p>
  <form>${search("hub", "Find or open a hub")}</form>
  <p id="hubs-problem" class="problem"></p>
  <div id="hubs" data-empty="No hub here holds data."></div>
</nav>
${hasHub ? "" : NO_HUB}
<main id="panels"${hasHub ? "" : " hidden"}>
  <header>
    <h1 id="title"></h1>
    <p id="stats" class="quiet grow"></p>
    <label>Read and act as <select id="role" autocomplete="off">
      <option value="server">the server<option value="guest">a guest<option value="user">a user
    </select></label>
    <input id="user" placeholder="An id, or a user as JSON" aria-label="User" autocomplete="off" hidden>
    <button id="export">Export</button>
  </header>
  <p id="problem" class="problem" role="alert"></p>
  <p id="export-problem" class="problem" role="alert"></p>
  <div class="charts">
    ${chart("actions", "Actions, last minute")}
    ${chart("errors", "Errors, last minute")}
    ${chart("connections", "Connections")}
  </div>
  <div class="columns">
    <div>
      <section id="data-panel" aria-label="Data">
        <header>
          <div id="kinds" role="radiogroup" aria-label="Kind">
            <label><input type="radio" name="kind" value="store" autocomplete="off" checked>Stores</label>
            <label><input type="radio" name="kind" value="list" autocomplete="off">Lists</label>
            <label><input type="radio" name="kind" value="view" autocomplete="off">Views</label>
          </div>
          ${search("search", "Keys that start with…")}
        </header>
        <div id="patterns" class="tags"></div>
        <p id="data-problem" class="problem"></p>
        <div id="stores" class="rows tall" data-empty="Nothing here. Type a whole key to open it."></div>
      </section>
      <section id="schedule-panel">
        <header>
          <h2>Schedule</h2><span id="scheduled" class="quiet grow"></span>
          <select id="status" aria-label="Status">
            <option value="">all<option>pending<option>queued<option>running<option>failed
          </select>
        </header>
        <p id="schedule-problem" class="problem"></p>
        <p id="schedule-outcome" class="problem" role="alert"></p>
        <div id="schedule" class="rows" data-empty="No entries."></div>
      </section>
    </div>
    <div>
      <section>
        <header><h2>Dispatch</h2><span id="identity" class="quiet">as the server</span></header>
        <form id="dispatch">
          <input id="action" list="actions" placeholder="Action" aria-label="Action" autocomplete="off" required>
          <input id="params" placeholder="Params, as JSON" aria-label="Params, as JSON" autocomplete="off">
          <button>Dispatch</button>
          <output id="outcome"></output>
        </form>
        <datalist id="actions"></datalist>
      </section>
      <section>
        <header>
          <h2 class="grow">Commits</h2>
          <label><input id="paused" type="checkbox"> Pause</label>
          ${search("filter", "Filter the commits")}
        </header>
        <div id="commits" class="rows" tabindex="0" data-empty="None since this page was opened."></div>
      </section>
      <section id="sessions-panel">
        <header>
          <h2>Sessions</h2><span id="connected" class="quiet grow"></span>
          ${search("who", "User or session id")}
        </header>
        <p id="sessions-problem" class="problem"></p>
        <div id="sessions" class="rows" data-empty="Nobody is connected."></div>
      </section>
      <section>
        <header><h2>Presence</h2></header>
        <div id="presence" class="rows" data-empty="Nobody is present."></div>
      </section>
    </div>
  </div>
</main>
<script type="module" nonce="${nonce}">${pageScript()}</script>`;
}
