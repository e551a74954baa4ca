// Holds what the pages recorded against the reference, given the order in which the server committed.
import assert from "node:assert/strict";
import { apply, INITIAL } from "./reference.ts";
import { SUBJECTS } from "./subjects.ts";

/** The state after each commit, and the commit of each operation. */
export function replay(hub, journal, operations) {
  const byId = new Map(operations.map((operation) => [operation.id, operation]));
  const states = [INITIAL];
  const commits = new Map();
  for (const [id, user] of journal) {
    const operation = byId.get(id);
    assert.ok(!commits.has(operation), `${id} ran twice`);
    assert.equal(hub, operation.page.place.hub, `${id} ran in another hub`);
    assert.equal(user, operation.as || user, `${id} ran as another user`);
    commits.set(operation, states.length);
    states.push(apply(states.at(-1), operation.params));
  }
  /** The last commit that can have been made when this many operations had been dispatched. */
  const ceiling = (count) => Math.max(0, ...operations.slice(0, count).map((one) => commits.get(one) ?? 0));
  return { hub, operations, states, commits, ceiling };
}

export function checkPages(pages, history) {
  const ofHub = pages.filter(({ place }) => place.hub === history.hub);
  for (const ofTab of Map.groupBy(ofHub, ({ tab }) => tab).values()) {
    /** For each user, the commit that the tab's earlier pages had come to. */
    const shown = {};
    for (const page of ofTab) {
      assert.deepEqual(page.strays, [], `${page.name} reported errors`);
      shown[page.place.user] = checkSights(page, shown[page.place.user] ?? 0, history);
      checkStart(page);
      checkRefusals(page, history);
      for (const listener of page.listeners) checkListener(page, listener, history);
    }
  }
}

/** A page starts with the stores of a fresh preload, and else with none. */
function checkStart({ name, preload, sights: [first] }) {
  const keys = preload?.kind === "fresh" ? preload.keys : [];
  assert.deepEqual(
    SUBJECTS.filter((_, i) => first.values[i] !== undefined).map(({ name }) => name),
    // A window shows only once it is opened.
    SUBJECTS.filter(({ name, request }) => !request && keys.includes(name)).map(({ name }) => name),
    `${name} started with the wrong stores (its preload: ${preload?.kind})`,
  );
}

/**
 * Each sight is one commit, no older than the last, with the pending optimistic changes once on top.
 * Returns the earliest commit that the last can have been.
 */
function checkSights(page, commit, history) {
  for (const sight of page.sights) {
    const from = commit = Math.max(commit, sight.floor);
    while (commit < history.states.length && !shows(sight, commit, history)) commit++;
    if (commit < history.states.length) continue;
    const shown = SUBJECTS.map((_, i) => describe(sight, i, history)).filter(Boolean).join("\n  ");
    const hopes = sight.hopes.map(({ id }) => id);
    assert.fail(
      `At ${sight.cause}, ${page.name} showed no commit from ${from} on ` +
        `(its preload: ${page.preload?.kind}; pending: ${hopes}):\n  ${shown}`,
    );
  }
  return commit;
}

/** One subject of a sight, with the commits that it would fit by itself. */
function describe(sight, index, history) {
  const value = sight.values[index];
  if (value === undefined) return;
  const alone = { ...sight, values: Object.assign([], { [index]: value }) };
  const fits = [...history.states.keys()].filter((commit) => shows(alone, commit, history));
  return `${SUBJECTS[index].name} fits ${fits.length ? `${fits[0]} to ${fits.at(-1)}` : "none"}: ${
    value.slice(-200)
  }`;
}

function shows({ values, hopes, user, turn }, commit, { states, commits }) {
  const state = states[commit];
  const open = hopes.filter((operation) => !(commits.get(operation) <= commit));
  // The app hears of an action's end a moment after its stores have changed. Timeouts come with no frame, so
  // there may be several such moments in one turn.
  const ending = open.filter(({ endedInTurn }) => endedInTurn === turn).sort((a, b) => a.at - b.at);
  return [0, ...ending.map((_, i) => i + 1)].some((ended) => {
    const applied = open.filter((operation) => !ending.slice(0, ended).includes(operation));
    const hoped = applied.reduce((before, { params }) => apply(before, params), state);
    return SUBJECTS.every((subject, i) =>
      values[i] === undefined ||
      subject.allows(state, user) && values[i] === JSON.stringify(subject.expect({ state, hoped, user }))
    );
  });
}

function checkRefusals(page, { states, ceiling }) {
  for (const refusal of page.refusals) {
    const { target, error, user, since } = refusal;
    const during = states.slice(since, Math.max(since, ceiling(refusal.ceiling)) + 1);
    assert.ok(
      error.code === "forbidden" && during.some((state) => !target.allows(state, user)),
      `${page.name} was refused ${target.name} as ${error.code}, though allowed from commit ${since} on`,
    );
  }
}

function checkListener(page, listener, { states, operations, ceiling }) {
  const { event, heard, ended } = listener;
  const about = `${page.name}'s listener to ${event.name}`;
  heard.forEach(({ commit, user, since, gaps, ceilingAtHandshake }, i) => {
    const before = heard[i - 1];
    assert.ok(commit > since, `${about} heard ${commit}, from before it began`);
    const replayed = commit <= ceiling(ceilingAtHandshake);
    assert.ok(replayed || event.allows(states[commit], user), `${about} heard ${commit} while it was out`);
    if (!before) return;
    const allowed = states.slice(before.commit + 1, commit).map((state) => event.allows(state, user));
    const how = ceilingAtHandshake === before.ceilingAtHandshake ? "on one connection" : "across a resume";
    assert.ok(commit > before.commit, `${about} heard ${commit} after ${before.commit}`);
    assert.ok(
      !allowed.includes(true) || gaps > before.gaps,
      `${about} missed some between ${before.commit} and ${commit}, ${how} (allowed: ${allowed})`,
    );
  });
  if (ended || page.closed || page.profile.roams || page.sharesOutbox) return;
  for (const { commit, page: author } of operations.slice(listener.from)) {
    if (author !== page || !commit || !event.allows(states[commit], page.user)) continue;
    assert.ok(heard.some((one) => one.commit === commit), `${about} missed its own ${commit}`);
  }
}
