import { useRef } from "react";
import { Link, navigate } from "../router.tsx";
import { Avatar } from "../ui/avatar.tsx";
import { FormDialog } from "../ui/dialog.tsx";
import { Icon } from "../ui/icon.tsx";
import { type MyRoom, useClient, usePresence, useStore } from "../uplink.ts";
import { Reminders } from "./reminders.tsx";

interface Props {
  team: { id: string; name: string; owner: string };
  rooms: readonly MyRoom[];
  current: string;
  me: string;
}

/** On a phone it is a popover, which the room's menu button opens. */
export function Sidebar({ team, rooms, current, me }: Props) {
  const nav = useRef<HTMLElement>(null);
  const hide = () => nav.current?.hidePopover();
  function enter(room: string): void {
    hide();
    navigate(`/teams/${team.id}/${room}`);
  }
  return (
    <nav id="sidebar" ref={nav} popover="auto" aria-label="Team">
      <header>
        <Link href="/" className="quiet">
          <Icon name="back" label="All teams" />
        </Link>
        <strong>{team.name}</strong>
      </header>
      <section>
        <header>
          <h2>Rooms</h2>
          <NewRoom onCreated={enter} />
        </header>
        <ul aria-label="Rooms">
          {rooms.map(({ id, name, members, unread }) => (
            <li key={id}>
              <Link href={`/teams/${team.id}/${id}`} aria-current={id === current && "page"} onClick={hide}>
                {members ? <Icon name="lock" label="Private" /> : <Icon name="hash" />}
                <span className="name">{name}</span>
                {unread > 0 && id !== current && (
                  <span className="badge" role="img" aria-label={`${unread} unread`}>
                    {unread > 99 ? "99+" : unread}
                  </span>
                )}
              </Link>
            </li>
          ))}
        </ul>
      </section>
      <Reminders me={me} />
      <People />
      <footer>
        <Avatar name={me} />
        <strong>{me}</strong>
        {team.owner === me && <DeleteTeam name={team.name} />}
      </footer>
    </nav>
  );
}

function NewRoom({ onCreated }: { onCreated(id: string): void }) {
  const client = useClient();
  const create = (data: FormData) =>
    client.dispatch("/rooms/create", { name: `${data.get("name")}`, private: data.has("private") });
  return (
    <FormDialog title="New room" submit="Create room" onSubmit={create} onDone={onCreated}>
      <label>
        Name <input name="name" maxLength={32} autoComplete="off" required />
      </label>
      <label className="check">
        <input type="checkbox" name="private" /> Private: only for those who are invited
      </label>
    </FormDialog>
  );
}

function People() {
  const members = useStore("/members") ?? [];
  const online = new Set(usePresence("/online", true).map(({ user }) => user));
  return (
    <section>
      <header>
        <h2>People</h2>
      </header>
      <ul aria-label="People">
        {members.map((name) => (
          <li key={name} className="row">
            <span className="dot" role="img" aria-label={online.has(name) ? "Online" : "Away"} />
            <span className="name">{name}</span>
          </li>
        ))}
      </ul>
    </section>
  );
}

function DeleteTeam({ name }: { name: string }) {
  const client = useClient();
  async function remove(data: FormData): Promise<void> {
    if (data.get("name") !== name) throw new Error("That is not this team's name");
    // Now or never: kept for later, it could erase the team long after its owner thought better of it.
    await client.dispatch("/team/delete", undefined, { waitOffline: false });
    navigate("/");
  }
  return (
    <FormDialog
      title="Delete this team"
      button="Delete team"
      submit="Delete for good"
      danger
      onSubmit={remove}
    >
      <p className="muted">
        Its rooms, messages and reminders are erased for everyone. This cannot be undone.
      </p>
      <label>
        Type “{name}” to confirm <input name="name" autoComplete="off" required />
      </label>
    </FormDialog>
  );
}
