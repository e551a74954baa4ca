// What can happen in a round of the model test, and how often.
import { sleep } from "../harness/wait.ts";
import { MAX_AGE } from "./device.ts";
import { USERS } from "./reference.ts";
import { EVENTS, SUBJECTS } from "./subjects.ts";
import { samePlace } from "./tab.ts";
import { withdraw } from "./withdraw.ts";

/** The guarded store counts twice, as most can go wrong with it. */
const TARGETS = [...SUBJECTS, ...SUBJECTS.filter(({ name }) => name === "/secret"), ...EVENTS];

const stores = (tab) => tab.device.storage;
/** One that waits out the time offline is left alone, or too few would. */
const mayReload = (tab) => !(tab.device.offline && tab.device.waiting.has(tab));
/** A client with no `user` option cannot tell whose a preload is, so that one changes user in its own way. */
const mayMove = (tab) => mayReload(tab) && !tab.profile.roams;
const mayPreload = (tab) => mayMove(tab) && !tab.device.offline;
/** Without React, a preload that has waited unused for this very place is shown, however old it is. */
const mayShowAgain = (tab) =>
  mayMove(tab) && !(tab.preload && !tab.preload.used && samePlace(tab.preload.place, tab.place));

/** Each with how often it comes in a round, and perhaps a test for the tabs that can take it. */
const STEPS = {
  dispatch: [180, (run, { page }) => run.dispatch(page)],
  toggleMember: [36, (run, { page }) => run.dispatch(page, { kind: "toggle" })],
  dispatchNowOrNever: [20, (run, { page }) => run.dispatch(page, { waitOffline: false })],
  subscribe: [100, (run, { page }) => subscribe(page, run.random.pick(TARGETS))],
  release: [70, (run, { page }) => page.release(run.random.pick(TARGETS))],
  remount: [60, async (run, { page }) => {
    // In the same turn, or within one round trip.
    const target = run.random.pick(TARGETS);
    while (page.stops.get(target.name)?.length) page.release(target);
    if (run.random() < 0.8) await sleep(run.random.below(8));
    subscribe(page, target);
  }],
  abort: [30, (run, { page }) => run.random.pick(page.pending)?.abort.abort()],
  withdraw: [12, withdraw, stores],
  delay: [
    48,
    (run, { page }) => page.network.block(run.random.pick(["up", "down", "down"]), run.random.below(80)),
  ],
  cut: [12, (_, { page }) => page.network.cut()],
  reload: [5, (_, tab) => tab.load(), mayReload],
  changeUser: [3, (run, { page }) => page.become(run.random.pick(USERS)), (tab) => tab.profile.roams],

  switchRoom: [3, (run, tab) => move(run, tab, otherHub(run, tab.place)), mayMove],
  switchUser: [3, (run, tab) => move(run, tab, otherUser(run, tab.place)), mayMove],
  goBack: [
    20,
    (run, tab) => move(run, tab, tab.home),
    (tab) => mayMove(tab) && !samePlace(tab.place, tab.home),
  ],
  lookIntoRoom: [2, async (run, tab) => {
    const { place } = tab;
    move(run, tab, otherHub(run, place));
    await sleep(run.random.below(20));
    move(run, tab, place);
  }, (tab) => mayMove(tab) && tab.page.preload?.kind === "fresh"],
  // As after a hidden `<Activity>`.
  showAgain: [3, (run, tab) => move(run, tab, tab.place), mayShowAgain],

  preloadAndStay: [
    3,
    (run, tab) => tab.fetchPreload(run.random.pick([same, otherHub, otherUser])(run, tab.place)),
    mayPreload,
  ],
  preloadAndMove: [3, preloadAndMove(same), mayPreload],
  preloadForOtherHub: [2, preloadAndMove(otherHub), mayPreload],
  preloadForOtherUser: [2, preloadAndMove(otherUser), mayPreload],

  stayOffline: [2, (run, tab) => {
    goOffline(run, tab);
    tab.device.waiting.add(tab);
  }, stores],
  reloadOffline: [2, async (run, tab) => {
    goOffline(run, tab);
    await tab.load();
    run.dispatch(tab.page);
  }, (tab) => stores(tab) && mayReload(tab)],
};

/** Shuffled and not drawn one by one, so that no round lacks the rare ones. */
export function shuffledSteps(random) {
  return Object.values(STEPS)
    .flatMap(([times, take, suits = () => true]) =>
      Array.from({ length: times }, () => ({ take, suits, seed: random.below(2 ** 31) }))
    )
    .sort((a, b) => a.seed - b.seed);
}

function subscribe(page, target) {
  if (EVENTS.includes(target)) page.listen(target);
  else page.subscribe(target);
}

/** The components of the new page subscribe at once. */
function move(run, tab, place) {
  tab.moveTo(place);
  for (let i = 0; i < 3; i++) subscribe(tab.page, run.random.pick(TARGETS));
}

function same(_, place) {
  return place;
}

function otherHub(run, { hub, user }) {
  return { hub: run.hubs.find((other) => other !== hub), user };
}

function otherUser(run, { hub, user }) {
  return { hub, user: run.random.pick(USERS.filter((other) => other !== user)) };
}

/** `readFor` gives the preload's place from the one that the tab moves to. */
function preloadAndMove(readFor) {
  return async (run, tab) => {
    const next = run.random.pick([otherHub, otherUser])(run, tab.place);
    await tab.fetchPreload(readFor(run, next));
    move(run, tab, next);
  };
}

function goOffline(run, tab) {
  const { device } = tab;
  device.stayOffline(MAX_AGE + 50 + run.random.below(100));
  for (const page of run.open) if (page.tab.device === device) page.network.cut();
  for (let i = 0; i < 4; i++) run.dispatch(tab.page);
}
