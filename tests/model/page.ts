import { Uplink } from "../../client.ts";
import { presence } from "../../client/presence.ts";
import { changeTags } from "./lists.ts";
import { Network } from "./network.ts";
import { changesOf } from "./reference.ts";
import { SUBJECTS } from "./subjects.ts";

/** One client of a tab, and a record of all that it showed. It judges nothing: that is done afterwards. */
export class Page {
  /** What the client showed each time that it called the app. */
  sights = [];
  refusals = [];
  listeners = [];
  /** Errors with no caller, other than a lost connection. */
  strays = [];
  /** The undos of the subscribers and listeners that are there now, by name. */
  stops = new Map();
  /** For each name, a commit that the server had reached before its present subscription began. */
  #since = new Map();
  #pending = new Set();
  #handshakes = 0;
  #gaps = 0;

  /** `place` is its hub and user. `preload` describes the one that is among its plugins, if any. */
  constructor(tab, place, plugins, preload) {
    const { run, profile, device } = tab;
    Object.assign(this, { tab, run, profile, place, preload, load: tab.loads, nextUser: place.user });
    this.name = `${place.user}-${run.pages.length}`;
    /** Whether another page may run its actions. */
    this.sharesOutbox = profile.tabs || run.open.some((other) => other.hasOutboxOf(this));
    this.network = new Network(device, {
      onMessage: (message) => this.#overhear(message),
      onSend: (message) => this.#noteLeaving(message),
    });
    const fresh = preload?.kind === "fresh";
    for (const key of fresh ? preload.keys : []) this.#since.set(key, preload.floor);
    this.client = new Uplink({
      url: run.server.url,
      hub: place.hub,
      credentials: () => this.nextUser,
      user: profile.roams ? undefined : place.user,
      transports: [profile.transport],
      reconnect: () => 20,
      plugins: [...plugins, this.network],
      // `useUplink` marks its clients so, and the plugins treat them differently.
      ...profile.lazy && { "~lazy": true },
    });
    this.client.on("error", (error) => error.retry || this.strays.push(error));
    this.client.on("gap", () => this.#gaps++);
    this.client.subscribeTo("/build", () => {});
    this.here = presence(this.client, "/here");
    this.here.set(this.name);
    this.#look("first", fresh ? preload.floor : 0);
  }

  subscribe(subject) {
    this.#add(subject, (onError) => subject.open(this.client, () => this.#look(subject.name), onError));
  }

  listen(event) {
    this.#add(event, (onError) => {
      const listener = { event, heard: [], from: this.run.operations.length, gaps: this.#gaps };
      const [since, handshakes] = [this.#since.get(event.name), this.#handshakes];
      const stop = this.client.listenTo(event.name, (commit) => {
        // A session that resumes is replayed what it missed, as judged at the time of resuming.
        const resumed = handshakes !== this.#handshakes || this.replaying?.has(event.name);
        const { user, ceilingAtHandshake } = this;
        listener.heard.push({
          commit,
          user,
          since: resumed ? 0 : since,
          ceilingAtHandshake,
          gaps: this.#gaps,
        });
        this.#look(event.name, commit);
      }, (error) => {
        listener.ended = true;
        onError(error);
      });
      this.listeners.push(listener);
      return () => {
        listener.ended = true;
        stop();
      };
    });
  }

  /** Takes one subscriber or listener away. */
  release({ name }) {
    this.stops.get(name)?.pop()?.();
    queueMicrotask(() => this.stops.get(name)?.length === 0 && this.#since.delete(name));
  }

  dispatch(params, { optimistic, waitOffline }) {
    const abort = new AbortController();
    const operation = {
      ...params,
      params,
      optimistic,
      abort,
      page: this,
      as: (!this.profile.roams || this.client.sessionId) && this.user,
      waitOffline,
      stored: !!this.tab.device.storage && waitOffline !== false,
      madeAt: performance.now(),
      madeOffline: this.tab.device.offline,
      /** What the `onSettled` of other pages heard of it. */
      reports: [],
    };
    this.run.operations.push(operation);
    this.#pending.add(operation);
    const changes = { ...changesOf(params), "/tags": changeTags(params) };
    const options = { signal: abort.signal, optimistic: optimistic ? changes : undefined, waitOffline };
    this.client.dispatch("/do", params, options).then((commit) => ({ commit }), (error) => ({ error }))
      .then((outcome) => {
        Object.assign(operation, outcome, { at: performance.now() });
        const byClosing = [outcome.error?.code, outcome.error?.details].includes("closed");
        if (!abort.signal.aborted && !byClosing) operation.endedInTurn = this.network.turn;
        this.#pending.delete(operation);
        const { floors } = this.run;
        floors[this.place.hub] = Math.max(floors[this.place.hub], outcome.commit ?? 0);
        this.#look(`the end of ${operation.id}`, outcome.commit);
        if (this.left && !this.#pending.size) this.close();
      });
    return operation;
  }

  /** As whom the client last heard that it is connected. */
  get user() {
    return this.client["~session"].ack?.user ?? this.place.user;
  }

  get pending() {
    return [...this.#pending];
  }

  become(user) {
    this.nextUser = user;
    this.client.reauthenticate?.().catch((error) => error.retry || this.closed || this.strays.push(error));
  }

  hasOutboxOf({ tab: { device }, place: { hub, user } }) {
    return !!device.storage && device === this.tab.device && hub === this.place.hub &&
      user === this.place.user;
  }

  /** Nothing of it is shown any more, but its pending actions may finish. */
  leave() {
    this.left = true;
    for (const stops of this.stops.values()) stops.splice(0).forEach((stop) => stop());
    if (!this.#pending.size) this.close();
  }

  close() {
    this.closed = true;
    this.client.close();
  }

  #add(target, open) {
    const { name } = target;
    if (!this.#since.has(name)) this.#since.set(name, this.run.floors[this.place.hub]);
    const since = this.#since.get(name);
    const stop = open((error) => {
      this.refusals.push({ target, error, user: this.user, since, ceiling: this.run.operations.length });
      this.stops.delete(name);
      this.#since.delete(name);
    });
    this.stops.set(name, [...this.stops.get(name) ?? [], stop]);
  }

  #overhear(message) {
    if (message.type !== "handshake-ack") return;
    this.#handshakes++;
    this.ceilingAtHandshake = this.run.operations.length;
    this.replaying = new Set(this.#since.keys());
  }

  #noteLeaving({ type, params }) {
    if (type !== "dispatch") return;
    const operation = this.run.operation(params.id);
    operation.sentByOther ||= operation.page !== this;
    if (operation.leftAt) return;
    const { tab, load, closed } = operation.page;
    Object.assign(operation, {
      leftAt: performance.now(),
      leftAfterClose: closed,
      leftAfterReload: tab.loads > load,
    });
  }

  /** `floor` is a commit that the stores must show by now. */
  #look(cause, floor = 0) {
    if (this.closed || this.left) return;
    this.sights.push({
      cause,
      floor,
      user: this.user,
      turn: this.network.turn,
      values: SUBJECTS.map((subject) => JSON.stringify(subject.read(this.client))),
      hopes: this.pending.filter(({ optimistic, abort }) => optimistic && !abort.signal.aborted),
    });
  }
}
