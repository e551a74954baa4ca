import { Uplink } from "../../client.ts";
import { persistOutbox } from "../../client/persist.ts";
import { preload, startWith } from "../../client/ssr.ts";
import { shareAcrossTabs } from "../../client/tabs/mod.ts";
import { MAX_AGE } from "./device.ts";
import { Page } from "./page.ts";
import { SUBJECTS } from "./subjects.ts";

/** A place is a hub and a user. */
export const samePlace = (a, b) => a.hub === b.hub && a.user === b.user;

/** Shows one page at a time. As `useUplink` does, it gives the same plugins to each, until it is reloaded. */
export class Tab {
  loads = 0;
  /** The last preload that was fetched, with what it was read for. */
  preload;
  #plugins;

  constructor(run, profile) {
    Object.assign(this, { run, profile, device: profile.device });
    this.home = { hub: profile.hub, user: profile.user };
  }

  get place() {
    return this.page?.place ?? this.home;
  }

  /** The first load, or a reload. */
  async load() {
    const { profile, device: { storage, offline }, run } = this;
    this.page?.close();
    this.loads++;
    this.preload = undefined;
    const onSettled = ({ params, result, error }) =>
      run.operation(params.id).reports.push({ commit: result, error, at: performance.now(), tab: this });
    this.#plugins = [
      storage && persistOutbox({ storage, maxAge: MAX_AGE, onSettled }),
      profile.tabs && shareAcrossTabs(),
    ];
    if (profile.preloads && !offline) await this.fetchPreload(this.place);
    this.#open(this.place);
  }

  /** The old page is closed at once, or when its pending actions have ended. */
  moveTo(place) {
    if (this.run.random() < 0.7) this.page.leave();
    else this.page.close();
    this.#open(place);
  }

  /** It is in the plugins from the next page on. */
  async fetchPreload(place) {
    const { server, random, floors } = this.run;
    const floor = floors[place.hub];
    const client = new Uplink({ url: server.url, hub: place.hub, credentials: place.user });
    const read = (subjects) => preload(client, subjects.map((one) => one.request ?? one.name));
    // This view always tells users and hubs apart.
    const wanted = SUBJECTS.filter((one) => one.preloads && random() < 0.5 || one.name === "/views/own");
    const preloaded = await read(wanted).catch((error) => {
      if (error.code !== "forbidden") throw error;
      return read(wanted.filter((one) => one.allows({ "/members": [] }, place.user)));
    });
    this.preload = { place, floor, keys: Object.keys(preloaded.stores), plugin: startWith(preloaded) };
  }

  #open(place) {
    const { preload } = this;
    const plugins = [preload?.plugin, ...this.#plugins].filter(Boolean);
    this.page = new Page(this, place, plugins, preload && { ...preload, kind: kindOf(preload, place) });
    if (preload) preload.used = true;
    this.run.pages.push(this.page);
  }
}

/** Only a page whose preload is `fresh` may start with it. */
function kindOf(preload, { hub, user }) {
  if (preload.place.hub !== hub) return "another hub's";
  if (preload.place.user !== user) return "another user's";
  return preload.used ? "used" : "fresh";
}
