// Who is here: their faces, their cursors and their chat.
import { presence } from "../../../client/presence.ts";
import { client, track } from "./connection.ts";
import { element, find, fromTemplate, onSubmit, tinted } from "./dom.ts";

const ANIMALS = ["Otter", "Heron", "Lynx", "Gecko", "Puffin", "Badger", "Marten", "Ibis"];
const BUBBLE_MS = 4000;

const me = { name: sessionStorage.name ?? ANIMALS[Math.floor(Math.random() * ANIMALS.length)], hue: 0 };
const cursors = new Map<string, HTMLElement>();

export function showPeople(): void {
  const room = presence(client, "/cursors");
  const board = find("#board");
  const nameField = find<HTMLInputElement>("#name");
  const rename = (name: string): void => {
    me.name = nameField.value = sessionStorage.name = name;
    me.hue = [...name].reduce((hue, letter) => (hue * 31 + letter.codePointAt(0)!) % 360, 0);
    room.set(me);
  };
  rename(me.name);
  nameField.onchange = () => rename(nameField.value.trim() || me.name);
  board.onpointerleave = () => room.set(me);
  board.onpointermove = ({ clientX, clientY }) => {
    const { left, top, width } = board.getBoundingClientRect();
    room.set({ ...me, at: [Math.round(1000 * (clientX - left) / width) / 10, Math.round(clientY - top)] });
  };

  room.subscribe((members) => {
    find("#people").replaceChildren(
      ...members.map(({ value: { name, hue } }) =>
        Object.assign(tinted(element("li", [...name][0] ?? ""), hue), { title: name, ariaLabel: name })
      ),
    );
    const pointing = members.filter(({ session, value }) => value.at && session !== client.sessionId);
    for (const [session, cursor] of cursors) {
      if (!pointing.some((member) => member.session === session) && cursors.delete(session)) cursor.remove();
    }
    for (const { session, value: { name, hue, at } } of pointing) {
      const cursor = cursors.get(session) ?? board.appendChild(fromTemplate("cursor"));
      cursors.set(session, tinted(cursor, hue));
      find("span", cursor).textContent = name;
      Object.assign(cursor.style, { left: `${at![0]}%`, top: `${at![1]}px` });
    }
  });
}

export function showChat(): void {
  const list = find("#messages");
  const items = new WeakMap<object, HTMLElement>();
  client.subscribeTo("/messages", (messages) => {
    // An unchanged message keeps its identity, and so its element: a screen reader hears only the new.
    const wanted = messages.map((said) => {
      if (!items.has(said)) {
        items.set(said, tinted(element("li", element("b", said.name), said.text), said.hue));
      }
      return items.get(said)!;
    });
    for (const item of [...list.children]) if (!wanted.includes(item as HTMLElement)) item.remove();
    wanted.forEach((item, i) =>
      list.children[i] === item || list.insertBefore(item, list.children[i] ?? null)
    );
    list.scrollTop = list.scrollHeight;
  });
  client.listenTo("/chat", ({ session = "", text }) => {
    const bubble = cursors.get(session)?.querySelector("q");
    if (!bubble) return;
    Object.assign(bubble, { textContent: text, hidden: false });
    setTimeout(() => bubble.hidden ||= bubble.textContent === text, BUBBLE_MS);
  });
  onSubmit(find("#say"), (text) => {
    const said = { ...me, text };
    track(client.dispatch("/say", said, { optimistic: { "/messages": (messages) => messages.push(said) } }));
  });
}
