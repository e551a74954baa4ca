// One round of the model test: random steps on a few tabs of two hubs, then calm, then the verdict.
import { Uplink } from "../../client.ts";
import { becomes, seededRandom, sleep, until } from "../harness/wait.ts";
import { checkPages, replay } from "./check.ts";
import { checkActions, unreported } from "./check_actions.ts";
import { count } from "./counts.ts";
import { Device } from "./device.ts";
import { KINDS, USERS } from "./reference.ts";
import { shuffledSteps } from "./steps.ts";
import { SUBJECTS } from "./subjects.ts";
import { Tab } from "./tab.ts";

const TRANSPORTS = ["ws", "sse", "poll"];

export class Run {
  operations = [];
  tabs = [];
  pages = [];

  constructor(server, seed) {
    this.server = server;
    this.random = seededRandom(seed);
    this.hubs = ["a", "b"].map((name) => `hub-${name}${crypto.randomUUID().slice(0, 8)}`);
    /** For each hub, a commit that it is known to have reached. */
    this.floors = Object.fromEntries(this.hubs.map((hub) => [hub, 0]));
  }

  get open() {
    return this.pages.filter((page) => !page.closed);
  }

  operation(id) {
    return this.operations.find((operation) => operation.id === id);
  }

  /** Resolves to how much there was to check. */
  async play({ deploys }) {
    const { random } = this;
    const shared = {
      user: "bob",
      device: new Device({ stores: true }),
      tabs: true,
      transport: random.pick(TRANSPORTS),
    };
    const profiles = [
      { user: "ada", preloads: true, device: new Device({ stores: true }), transport: "ws" },
      { user: "ada", roams: true, device: new Device(), transport: random.pick(TRANSPORTS) },
      { user: "cyd", preloads: true, device: new Device(), transport: random.pick(TRANSPORTS) },
      shared,
      shared,
    ].map((profile) => ({ ...profile, hub: this.hubs[0], lazy: random() < 0.5 }));
    const steps = shuffledSteps(random);
    const deployAt = Array.from({ length: deploys }, () => random.pick(steps));
    try {
      for (const profile of profiles) await this.#addTab(profile);
      for (const step of steps) {
        if (deployAt.includes(step)) await this.server.restart({ deploy: this.server.config.deploy + 1 });
        // Which tabs suit a step depends on timing, and that must not change the choices of later steps.
        this.random = seededRandom(step.seed);
        const tab = this.random.pick(this.tabs.filter(step.suits));
        if (tab) await step.take(this, tab);
        await sleep(random() < 0.5 ? 0 : random.below(4));
      }
      return await this.#judge();
    } finally {
      for (const page of this.open) page.close();
    }
  }

  dispatch(page, { kind = this.random.pick(KINDS), waitOffline } = {}) {
    const { random } = this;
    return page.dispatch({
      id: `op${this.operations.length}`,
      kind,
      n: 1 + random.below(9),
      user: random.pick(USERS),
      slow: random() < 0.1,
      fails: random() < 0.1,
      // When another page runs an action, this one cannot tell which commit holds it.
    }, { optimistic: random() < 0.6 && !page.sharesOutbox, waitOffline });
  }

  async #addTab(profile) {
    const tab = new Tab(this, profile);
    this.tabs.push(tab);
    await tab.load();
  }

  /** Ends all actions, including those that are stored for a hub and user that no tab shows now. */
  async #finishActions() {
    const ended = ({ commit, error }) => commit || error;
    await until(() => this.operations.every(ended));
    for (const { page } of this.operations.filter(unreported)) {
      if (this.open.some((other) => other.hasOutboxOf(page))) continue;
      await this.#addTab({ ...page.profile, ...page.place, preloads: false });
    }
    // Each page's last action comes after those that it took over from another.
    await Promise.all(this.open.map((page) =>
      until(async () => {
        const last = this.dispatch(page, { kind: "move" });
        await until(() => ended(last));
        return last.commit;
      })
    ));
    await becomes(() => this.operations.filter(unreported).map(({ id }) => `${id} is unreported`), []);
  }

  async #judge() {
    const read = () =>
      Promise.all(this.hubs.map(async (hub) => {
        const journal = await new Uplink({ url: this.server.url, hub }).fetch("/journal");
        return replay(hub, journal, this.operations);
      }));
    const differences = async () =>
      (await read()).flatMap(({ hub, states }) => {
        const pages = this.open.filter(({ place }) => place.hub === hub);
        return pages.flatMap((page) => this.#differences(page, pages, states.at(-1)));
      });
    // What went wrong on the way says more than where it ended, so that is judged first.
    const stuck = await this.#finishActions().then(() => becomes(differences, [])).catch((error) => error);
    const histories = await read();
    for (const history of histories) checkActions(history);
    for (const history of histories) checkPages(this.pages, history);
    if (stuck) throw stuck;
    return count(this, histories);
  }

  #differences(page, pagesOfHub, state) {
    const { client, user, stops, name } = page;
    const wrong = SUBJECTS.filter((subject) => stops.get(subject.name)?.length).filter((subject) =>
      !subject.allows(state, user) ||
      JSON.stringify(subject.read(client)) !== JSON.stringify(subject.expect({ state, hoped: state, user }))
    ).map((subject) => subject.name);
    if (client.get("/build") !== this.server.config.deploy) wrong.push("/build");
    const members = page.here.members.map(({ value }) => value);
    if (!pagesOfHub.every((other) => members.includes(other.name))) wrong.push("/here");
    return wrong.map((what) => `${name} has not converged on ${what}`);
  }
}
