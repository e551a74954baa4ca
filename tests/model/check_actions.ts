// Holds what was said of each action against what the server committed.
import assert from "node:assert/strict";
import { MAX_AGE } from "./device.ts";

/** Whether it had been gone for `maxAge` at this time. Half will do, as a busy machine notes its leaving late. */
const overdue = ({ leftAt }, at) => at - leftAt > MAX_AGE / 2;

/** Whether some page gave it up after it left. It may then run late, or not at all. */
const timedOut = (operation) =>
  [operation, ...operation.reports].some(({ error, at }) =>
    ["timeout", "expired"].includes(error?.details) && overdue(operation, at)
  );

const givenUp = (operation) => operation.abort.signal.aborted || operation.withdrawn || timedOut(operation);

/** Whether its own page was closed too early, and no other has yet said how it ended. */
export const unreported = (operation) =>
  operation.stored && operation.error?.details === "closed" && !operation.withdrawn &&
  !operation.reports.length;

export function checkActions({ hub, operations, commits }) {
  const ofHub = operations.filter(({ page }) => page.place.hub === hub);
  const stored = ofHub.filter((one) => one.stored);
  for (const operation of stored) checkStored(operation, commits);
  for (const operation of ofHub) checkOutcome(operation, commits);
  for (const operation of stored) checkReports(operation, commits);
  const resolved = ofHub.filter(({ commit }) => commit);
  // Another page sends only what is stored, and so can pass an action that is not.
  const passedBy = (later, one) => later.page === one.page && later.sentByOther && later.madeAt > one.madeAt;
  const passable = (one) =>
    !one.stored && ofHub.some((later) => passedBy(later, one) && later.madeAt < one.at);
  checkOrder(resolved.filter((one) => !passable(one)), ({ page }) => page, commits);
  // These keep their order through reloads and across tabs.
  const kept = stored.filter((one) => commits.has(one) && !givenUp(one));
  for (const ofUser of Map.groupBy(kept, ({ page }) => page.place.user).values()) {
    checkOrder(ofUser, ({ page }) => page.tab.device, commits);
  }
}

function checkOrder(operations, groupOf, commits) {
  for (const group of Map.groupBy(operations, groupOf).values()) {
    group.slice(1).forEach((operation, i) =>
      assert.ok(commits.get(operation) > commits.get(group[i]), `${operation.id} overtook ${group[i].id}`)
    );
  }
}

function checkStored(operation, commits) {
  const { id, error, reports, leftAt, fails, withdrawn } = operation;
  if (withdrawn) assert.ok(!commits.has(operation), `${id} was withdrawn, and ran`);
  if (givenUp(operation)) return;
  const said = [error, ...reports.map((report) => report.error)].filter(Boolean).map(({ message }) =>
    message
  );
  assert.ok(leftAt, `${id} was stored and never left the device: ${said.join("; ")}`);
  assert.ok(fails || commits.has(operation), `${id} was stored and never ran: ${said.join("; ")}`);
}

/** What its own promise said. */
function checkOutcome(operation, commits) {
  const { id, commit, error, fails, page, abort, withdrawn, waitOffline } = operation;
  if (waitOffline === false && operation.madeOffline) {
    assert.ok(!operation.leftAt, `${id} was not to wait offline, and was sent`);
  }
  if (!error) {
    return assert.equal(commit, commits.get(operation), `${id} resolved to another commit than its own`);
  }
  const causes = [
    (abort.signal.aborted || withdrawn) && "aborted",
    page.closed && "closed",
    page.profile.roams && "unauthorized",
    waitOffline === false && "offline",
  ];
  if (error.code === "outcome_unknown") {
    const explained = causes.includes(error.details) || page.profile.roams || timedOut(operation);
    assert.ok(explained, `${id} lost its outcome: ${error.message}`);
  } else {
    assert.ok(!commits.has(operation), `${id} was rejected as ${error.code}, and ran`);
    const explained = causes.includes(error.code) || fails && error.code === "declined";
    assert.ok(explained, `${id} was rejected for no reason: ${error.stack}`);
  }
}

/** What other pages' `onSettled` heard. */
function checkReports(operation, commits) {
  const { id, reports, fails, page, withdrawn } = operation;
  assert.ok(!unreported(operation), `${id} outlived its page, and no other heard how it ended`);
  for (const { commit, error, tab } of reports) {
    assert.ok(tab.device === page.tab.device, `${id} was reported on another device`);
    assert.ok(!withdrawn, `${id} was reported, though it was withdrawn`);
    if (!error) assert.equal(commit, commits.get(operation), `${id} was reported with another commit`);
    else if (error.code === "outcome_unknown") {
      assert.ok(givenUp(operation), `${id} was reported as lost: ${error.message}`);
    } else assert.ok(fails && error.code === "declined", `${id} was reported as failed: ${error.message}`);
  }
}
