// The chaos test's windows, held against plain sorted arrays.
import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { changeSlots } from "../fixture/entries.ts";
import { nth, open, pageOf, PlainList } from "../harness/lists.ts";

const SLOT_RANGES = [{ first: 3 }, { last: 2, before: "1 w2" }];
const [TAIL, GROW_EVERY] = [5, 100];

/** The slots once each writer has made so many entries. A writer's last two decide what it has. */
function slotsAt(ledger) {
  const slots = new PlainList();
  for (const [writer, count] of Object.entries(ledger)) {
    if (count > 1) slots.set(`${(count - 1) % 2} ${writer}`, { text: `${count - 1}`.padEnd(120, ".") });
    changeSlots(slots, writer, count);
  }
  return slots.items;
}

/** Each writer holds three windows, and lets one grow. Resolves to the check to make at the end. */
export async function watchLists(writers, problems) {
  const checks = await Promise.all(writers.map(async ({ name, client, heard }) => {
    const slots = await Promise.all(SLOT_RANGES.map((range) => open(client, "/entries/slots", range)));
    const tail = await open(client, "/entries/all", { last: TAIL });
    const growths = [];
    const look = () => {
      const ledger = client.get("/ledger/left");
      const expected = SLOT_RANGES.map((range) => pageOf(slotsAt(ledger), range));
      const total = Object.values(ledger).reduce((sum, count) => sum + count, 0);
      const ids = tail.page.items.map(({ id }) => id);
      const whole = ids.length >= Math.min(total, TAIL) &&
        ids.every((id, i) => id === nth(total - ids.length + 1 + i));
      if (!whole || !isDeepStrictEqual(slots.map(({ page }) => page), expected)) {
        problems.push(`a window of ${name} has a hole, or is of another commit`);
      }
      if (total >= GROW_EVERY * (growths.length + 1) && growths.length < 20 && !tail.loadingMore) {
        growths.push(tail.loadMore(1).catch(({ code }) => problems.push(`loadMore: ${code}`)));
      }
    };
    for (const window of [...slots, tail]) window.subscribe(look);
    client.subscribeTo("/ledger/left", look);
    return async () => {
      await Promise.all(growths);
      const counts = {};
      const all = heard.map(({ writer }, i) => {
        counts[writer] = (counts[writer] ?? 0) + 1;
        return { id: nth(i + 1), value: [writer, counts[writer]] };
      });
      assert.deepEqual([...slots, tail].flatMap(({ errors }) => errors), []);
      assert.deepEqual(
        tail.page,
        pageOf(all, { last: TAIL + growths.length }),
        "every entry was appended once",
      );
    };
  }));
  return () => Promise.all(checks.map((check) => check()));
}
