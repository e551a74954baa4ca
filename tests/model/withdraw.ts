import assert from "node:assert/strict";
import { pendingActions } from "../../client/persist.ts";

/** Lists a user's stored actions and withdraws one. What storage holds at this moment can only be judged now. */
export async function withdraw(run, { device, place: { user } }) {
  const listed = pendingActions({ url: run.server.url, user, storage: device.storage });
  const waiting = run.operations.filter(({ page, stored, leftAt, withdrawn, abort }) =>
    stored && page.tab.device === device && page.place.user === user &&
    !leftAt && !withdrawn && !abort.signal.aborted
  );
  assert.deepEqual(
    listed.filter(({ sent }) => !sent).map(({ hub, params }) => `${params.id} for ${hub}`).sort(),
    waiting.map(({ page, id }) => `${id} for ${page.place.hub}`).sort(),
    `pendingActions lists other unsent actions than those of ${user}`,
  );
  const chosen = run.random.pick(listed);
  if (!chosen) return;
  const operation = run.operation(chosen.params.id);
  const unsent = !operation.leftAt;
  operation.withdrawn = await chosen.withdraw();
  assert.equal(operation.withdrawn, unsent, `withdraw() said ${operation.withdrawn} of ${operation.id}`);
}
