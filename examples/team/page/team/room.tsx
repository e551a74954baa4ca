import { useEffect, useRef } from "react";
import { FormDialog } from "../ui/dialog.tsx";
import { Icon } from "../ui/icon.tsx";
import { Offline } from "../ui/offline.tsx";
import { showError } from "../ui/toast.tsx";
import { type MyRoom, useClient, useStore } from "../uplink.ts";
import { Composer } from "./composer.tsx";
import { History } from "./history.tsx";
import { DueReminders } from "./reminders.tsx";

export function Room({ room, me }: { room: MyRoom; me: string }) {
  const scroller = useRef<HTMLDivElement>(null);
  const unreadElsewhere = useStore(
    "/my/rooms",
    (rooms) => rooms.some(({ id, unread }) => id !== room.id && unread > 0),
  );
  useMarkSeen(room);
  return (
    <main className="room">
      <header>
        <button type="button" className="quiet menu" popoverTarget="sidebar">
          <Icon name="menu" label="Rooms" />
          {unreadElsewhere && <span className="badge" role="img" aria-label="Unread messages" />}
        </button>
        <Icon name={room.members ? "lock" : "hash"} />
        <h1>{room.name}</h1>
        <small className="name">{room.members?.join(", ")}</small>
        <Offline />
        {room.members && <Invite room={room.id} members={room.members} />}
      </header>
      <DueReminders me={me} />
      <div className="history" ref={scroller} role="region" aria-label="Messages" tabIndex={0}>
        <History room={room} />
      </div>
      <Composer room={room} me={me} onSend={() => scroller.current?.scrollTo({ top: 0 })} />
    </main>
  );
}

/** What comes while the tab is hidden stays unread until it is looked at. */
function useMarkSeen({ id, count, unread }: MyRoom): void {
  const client = useClient();
  useEffect(() => {
    if (unread === 0) return;
    function mark(): void {
      if (!document.hidden) client.dispatch("/rooms/mark-seen", { room: id, count }).catch(showError);
    }
    mark();
    document.addEventListener("visibilitychange", mark);
    return () => document.removeEventListener("visibilitychange", mark);
  }, [client, id, count, unread]);
}

function Invite({ room, members }: { room: string; members: readonly string[] }) {
  const client = useClient();
  const others = useStore("/members")?.filter((name) => !members.includes(name)) ?? [];
  if (others.length === 0) return null;
  return (
    <FormDialog
      title="Invite to this room"
      button="Invite"
      submit="Add to room"
      onSubmit={(data) =>
        // An invitation cannot be taken back, so it does not wait for a later visit.
        client.dispatch("/rooms/invite", { room, name: `${data.get("name")}` }, { waitOffline: false })}
    >
      <label>
        Person <select name="name">{others.map((name) => <option key={name}>{name}</option>)}</select>
      </label>
      <p className="muted">They will see all of its history.</p>
    </FormDialog>
  );
}
