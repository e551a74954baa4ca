// How much of each kind a round gave the checks to judge.
import { MAX_AGE } from "./device.ts";
import { samePlace } from "./tab.ts";

/** The least that a run must have for each round that was asked of it. */
const LEAST = {
  commits: 20,
  sights: 50,
  refusals: 1,
  returnsToHub: 1,
  returnsToUser: 1,
  laterPreloads: 1,
  usedPreloads: 1,
  otherHubsPreloads: 1,
  otherUsersPreloads: 1,
  ranPastMaxAge: 1,
  ranPastMaxAgeAndReload: 1,
  reports: 1,
  declinedOffline: 0.25,
  withdrawn: 0.25,
};

/** The kinds of which there was too little. */
export function scarce(total, rounds) {
  return Object.keys(LEAST).filter((name) => !(total[name] >= LEAST[name] * rounds));
}

export function count({ pages, operations }, histories) {
  const sum = (items, amount) => items.reduce((total, item) => total + Number(amount(item) ?? 0), 0);
  const preloads = (kind) => pages.filter(({ preload }) => preload?.kind === kind);
  /** The earlier pages that had the same plugins. */
  const before = (page) =>
    pages.slice(0, pages.indexOf(page)).filter(({ tab, load }) => tab === page.tab && load === page.load);
  const returns = (part) =>
    sum(
      pages,
      (page) =>
        before(page).some(({ place, sights }) => samePlace(place, page.place) && sights.length > 1) &&
        before(page).at(-1).place[part] !== page.place[part],
    );
  const waited = operations.filter((one) =>
    one.stored && one.madeOffline && one.leftAt - one.madeAt > MAX_AGE &&
    histories.some(({ commits }) => commits.has(one))
  );
  return {
    commits: sum(histories, ({ commits }) => commits.size),
    sights: sum(pages, ({ sights }) => sights.length),
    refusals: sum(pages, ({ refusals }) => refusals.length),
    returnsToHub: returns("hub"),
    returnsToUser: returns("user"),
    laterPreloads: sum(preloads("fresh"), (page) => before(page).length > 0),
    usedPreloads: preloads("used").length,
    otherHubsPreloads: preloads("another hub's").length,
    otherUsersPreloads: preloads("another user's").length,
    ranPastMaxAge: sum(waited, ({ leftAfterClose }) => !leftAfterClose),
    ranPastMaxAgeAndReload: sum(waited, ({ leftAfterReload }) => leftAfterReload),
    reports: sum(operations, ({ reports }) => reports.length),
    declinedOffline: sum(operations, ({ error }) => error?.code === "offline"),
    withdrawn: sum(operations, ({ withdrawn }) => withdrawn),
  };
}
