// What a socket's attachment holds, and how a link is rebuilt from it after a wake.
import { UplinkError } from "../../../protocol/errors.ts";
import type { Json } from "../../../protocol/json.ts";
import { share } from "../../../protocol/patch.ts";
import type { RequestHead } from "../../app/authenticate.ts";
import { parseTopic } from "../delivery/topics.ts";
import type { Hub } from "../hub.ts";
import { Connection } from "./connection.ts";
import type { FlowMemo } from "./flow.ts";
import type { Link } from "./link.ts";

interface ConnectionMemo {
  channel: string;
  session: string;
  acknowledges: boolean;
  flow: FlowMemo;
  stalled: boolean;
  challengedAt?: number;
  presence?: [key: string, value?: Json][];
}

export interface LinkMemo {
  id?: string;
  request?: RequestHead;
  /** Absent if the link has closed, or if they did not fit. */
  connections?: ConnectionMemo[];
}

/** Memos for a link, each smaller than the one before. */
export function* toMemo(link: Link): Iterable<LinkMemo> {
  if (link.open) {
    const connections = link.connections.filter((connection) => connection.session).map((connection) => ({
      channel: connection.channel,
      session: connection.session!.key,
      acknowledges: connection.flow.acknowledges,
      flow: connection.flow.save(),
      stalled: connection.stalled,
      challengedAt: connection.challengedAt,
      presence: connection.presence && [...connection.presence],
    }));
    yield { id: link.id, connections, request: link.request };
    yield { id: link.id, connections };
  }
  yield {};
}

export function restore(hub: Hub, link: Link, memo: LinkMemo): void {
  const again = new UplinkError("unavailable", "The connection must be made again", { retry: true });
  if (!memo.connections?.length) return link.close(again);
  const restored = memo.connections.map((saved) =>
    [new Connection(hub, link, saved.channel), saved] as const
  );
  link.connections = restored.map(([connection]) => connection);
  link.admitted();
  for (const [connection, saved] of restored) {
    connection.guard(() => {
      const record = hub.state.sessions.get(saved.session);
      if (!record || hub.roster.byKey(saved.session)?.connection) throw again;
      record.user = share(undefined, record.user);
      hub.roster.attach(connection, saved.session, record);
      // How far it had got was in memory. It knows that itself, and says so in its next handshake.
      if (saved.stalled) throw again;
      connection.flow.acknowledges = saved.acknowledges;
      connection.flow.restore(saved.flow);
      connection.heardAt = 0;
      connection.challengedAt = saved.challengedAt;
      for (const [topic, since] of Object.entries(record.topics)) {
        hub.subscriptions.add(connection, ...parseTopic(topic), since);
      }
      for (const [key, value] of saved.presence ?? []) hub.presence.restore(connection, key, value);
    });
  }
}
