import type { User } from "../../app/types.ts";
import type { PanelContext } from "./api.ts";

interface Dispatcher {
  /** Reads and acts as this user from now on, or as a guest. */
  actAs(user: User | undefined): void;
  offer(actions: string[]): void;
}

/** The choice of an identity, and the form that dispatches with it. */
export function showDispatch({ dom, api }: PanelContext): Dispatcher {
  const { byId } = dom;
  const [role, user] = [byId<HTMLSelectElement>("role"), byId<HTMLInputElement>("user")];

  function choose(): void {
    const given = user.value.trim();
    const isUser = role.value === "user";
    user.hidden = !isUser;
    user.ariaInvalid = null;
    // Until a valid user is typed, act as a guest, so that the page never has more rights than were asked for.
    api.identity = role.value === "server" ? undefined : {};
    try {
      if (isUser && given) api.identity = { user: given[0] === "{" ? JSON.parse(given) : { id: given } };
    } catch {
      user.ariaInvalid = "true";
    }
    const name = api.identity ? api.identity.user?.id ?? "a guest" : "the server";
    byId("identity").textContent = `as ${name}`;
    api.refresh();
  }
  role.onchange = user.oninput = choose;

  byId("dispatch").onsubmit = async (event) => {
    event.preventDefault();
    const outcome = byId("outcome");
    const say = (className: string, textContent: string): unknown =>
      Object.assign(outcome, { className, textContent });
    say("", "Dispatching…");
    try {
      const [action, text] = ["action", "params"].map((id) => byId<HTMLInputElement>(id).value.trim());
      const params = text ? JSON.parse(text) : undefined;
      const { result, error } = await api.ask("dispatch", { action, params, as: api.identity });
      if (error) say("bad", `${error.code}: ${error.message}\n${JSON.stringify(error.details) ?? ""}`.trim());
      else say("good", result === undefined ? "Done" : JSON.stringify(result));
      api.refresh();
    } catch (error) {
      say("bad", (error as Error).message);
    }
  };

  return {
    actAs(chosen): void {
      role.value = chosen ? "user" : "guest";
      user.value = chosen ? JSON.stringify(chosen) : "";
      choose();
    },
    offer: (actions) => dom.draw(byId("actions"), actions, (name) => new Option(name)),
  };
}
