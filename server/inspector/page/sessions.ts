import type { User } from "../../app/types.ts";
import type { PresenceRow, SessionRow } from "../../hub/introspection/sessions.ts";
import type { PanelContext } from "./api.ts";
import type { Answer, Question } from "./questions.ts";

/** The connected sessions, and who is in which presence. */
export function showSessions({ dom, api }: PanelContext, actAs: (user: User | undefined) => void): void {
  const { byId, make } = dom;
  const search = byId<HTMLInputElement>("who");

  const session = ({ id, user, behind, topics }: SessionRow): HTMLElement =>
    dom.entry([
      make("strong", "", user?.id ?? "guest"),
      make("code", "quiet grow", id),
      behind && make("span", "badge warn", "behind"),
      dom.button("Act as", () => actAs(user)),
    ], make("div", "tags", ...topics.map((topic) => make("code", "", topic))));

  const presence = ({ key, count, members }: PresenceRow): HTMLElement =>
    dom.entry(
      [make("span", "key grow", key), make("span", "facts", dom.count(count, "member"))],
      ...members.map(({ session, user, value }) =>
        make("div", "step", make("span", "name", user ?? `guest ${session}`), value)
      ),
    );

  const show = ({ total, sessions, next, rooms }: Answer<"people">): void => {
    byId("connected").textContent = `${total.toLocaleString("en")} connected`;
    dom.draw(byId("sessions"), sessions, session);
    dom.draw(byId("presence"), rooms, presence);
    pager.offer(next);
  };
  const question = (): Question<"people"> => ({ search: search.value, skip: pager.cursor ?? 0 });
  const refresh = api.live("people", question, show, byId("sessions-problem"));
  const pager = dom.pager<number>(byId("sessions-panel"), refresh);
  search.oninput = pager.reset;
  api.refreshers.push(refresh);
}
