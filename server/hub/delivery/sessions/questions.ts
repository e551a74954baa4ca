import { fromWire, UplinkError } from "../../../../protocol/errors.ts";
import { randomId } from "../../../../protocol/ids.ts";
import { toJson } from "../../../../protocol/json.ts";
import type { Outcome, ServerMessage } from "../../../../protocol/messages.ts";
import type { Payload } from "../../../../protocol/payload.ts";
import { withDeadline } from "../../../common/clock.ts";
import { overLimit } from "../../../common/errors.ts";
import { exceeds } from "../../../common/text.ts";
import type { Context } from "../../engine/context.ts";
import type { AdmittedConnection } from "./connection.ts";
import type { LiveSessions } from "./live_session.ts";

interface Question {
  session: string;
  message: string;
  resolve(answer: Payload): void;
  reject(error: unknown): void;
}

const MAX_OPEN = 1000;

/** Questions from server code to a session. An open question is sent again when the session reconnects. */
export class Questions {
  readonly #open = new Map<string, Question>();

  constructor(private readonly context: Context, private readonly liveSessions: LiveSessions) {}

  ask(session: string, name: string, [params, bytes]: Payload, timeout: number): Promise<Payload> {
    const { limits, clock } = this.context;
    if (this.#open.size >= MAX_OPEN) throw new UplinkError("rate_limited", `${MAX_OPEN} questions are open`);
    const id = randomId(8);
    const message = JSON.stringify({ type: "ask", id, name, params, bytes } satisfies ServerMessage);
    if (exceeds(message, limits.messageBytes)) throw overLimit("A question", limits.messageBytes);
    const answered = new Promise<Payload>((resolve, reject) => {
      this.#open.set(id, { session, message, resolve, reject });
    });
    this.liveSessions.byId(session)?.connection?.reply(message);
    const timedOut = (): UplinkError => new UplinkError("timeout", `No answer to "${name}" came in time`);
    return withDeadline(clock, answered, timeout, timedOut).finally(() => this.#open.delete(id));
  }

  repeatFor(connection: AdmittedConnection): void {
    for (const { session, message } of this.#open.values()) {
      if (session === connection.session.id) connection.reply(message);
    }
  }

  answer(connection: AdmittedConnection, id: string, { result, bytes, error }: Outcome): void {
    const question = this.#open.get(id);
    if (question?.session !== connection.session.id) return;
    try {
      const { depth } = this.context.limits;
      if (error) {
        toJson(error, depth);
        throw fromWire({ code: `${error.code}`, message: `${error.message}`, details: error.details });
      }
      question.resolve([result === undefined ? result : toJson(result, depth), bytes]);
    } catch (rejection) {
      question.reject(rejection);
    }
  }

  close(error: UplinkError): void {
    for (const question of this.#open.values()) question.reject(error);
  }
}
