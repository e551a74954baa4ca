import { memo } from "react";
import type { Message } from "../../server/team.ts";
import { Avatar } from "../ui/avatar.tsx";
import { Time } from "../ui/time.tsx";
import { showError } from "../ui/toast.tsx";
import { useClient } from "../uplink.ts";

interface Props {
  room: string;
  id: string;
  message: Message;
  /** Whether it goes under the heading of the message before it. */
  continues: boolean;
}

/** Items that did not change keep their identity, so an answer that streams renders only its own row. */
export const MessageRow = memo(function MessageRow({ room, id, message, continues }: Props) {
  const client = useClient();
  const { author, text, at, answer } = message;
  const pending = id.startsWith("pending:");
  const writing = answer?.state === "writing";
  const stop = () => client.dispatch("/answers/stop", { room, id }, { waitOffline: false }).catch(showError);
  return (
    <article className="message" data-pending={pending} aria-busy={writing}>
      {!continues && (
        <header>
          <Avatar name={author} />
          <strong>{author}</strong>
          {answer?.model !== undefined && <span className="tag">{answer.model ?? "scripted stand-in"}</span>}
          <Time at={at} />
        </header>
      )}
      <p>{text}</p>
      {pending && <small>Sending…</small>}
      {writing && <button type="button" onClick={stop}>Stop</button>}
      {answer?.state === "stopped" && <small>Stopped</small>}
      {answer?.state === "failed" && <small className="error">The assistant could not answer</small>}
    </article>
  );
});
