import type { Dom } from "./dom.ts";
import type { Answer, Identity, Question, Questions } from "./questions.ts";

export interface Api {
  readonly hub: string;
  identity: Identity | undefined;
  /** Rejects with the server's error. */
  post(body: object, signal?: AbortSignal): Promise<Response>;
  ask<Name extends keyof Questions>(name: Name, question: Question<Name>): Promise<Answer<Name>>;
  /** Returns a function that asks the question and shows the answer, unless a later call has overtaken it. */
  live<Name extends keyof Questions>(
    name: Name,
    question: () => Question<Name>,
    show: (answer: Answer<Name>) => void,
    problem: HTMLElement,
  ): () => Promise<void>;
  /** Each runs every second, and at once after anything that may change what the page shows. */
  readonly refreshers: (() => Promise<unknown>)[];
  refresh(): Promise<unknown>;
}

/** What each panel is given. */
export interface PanelContext {
  dom: Dom;
  api: Api;
}

export function connect(): Api {
  const TIMEOUT_MS = 60_000;

  const api: Api = {
    hub: new URLSearchParams(location.search).get("hub") ?? "default",
    identity: undefined,
    refreshers: [],

    async post(body, signal) {
      const headers = { "Uplink-Inspector": "1" };
      const init = { method: "POST", headers, body: JSON.stringify(body), signal };
      const response = await fetch(location.href, init);
      if (response.ok) return response;
      const { error } = await response.json().catch(() => ({}));
      throw new Error(error ? `${error.code}: ${error.message}` : `The server answered ${response.status}`);
    },

    ask: async (ask, question) =>
      (await api.post({ ask, ...question }, AbortSignal.timeout(TIMEOUT_MS))).json(),

    live(name, question, show, problem) {
      let latest = 0;
      return async () => {
        const mine = ++latest;
        try {
          const answer = await api.ask(name, question());
          if (mine !== latest) return;
          problem.textContent = "";
          show(answer);
        } catch (error) {
          if (mine === latest) problem.textContent = (error as Error).message;
        }
      };
    },

    refresh: () => Promise.all(api.refreshers.map((refresh) => refresh())),
  };
  return api;
}
