import { UplinkError, type WireError } from "../../../protocol/errors.ts";
import type { Definition } from "../../app/definition.ts";
import type { Limits } from "../../app/limits.ts";
import type { ScheduledEntry } from "../../app/schedule_types.ts";
import { digestOf } from "../../common/digest.ts";
import { retryable } from "../../common/errors.ts";
import { TimerQueue } from "../../common/timer_queue.ts";
import type { Host } from "./host.ts";
import { type Kinds, kindsOf } from "./kinds.ts";
import type { Monitor } from "./monitor.ts";

/** What never changes in a hub: its name, its app and its clock. */
export class Context {
  readonly name: string;
  /** The name by which clients know the build. */
  readonly pid: string;
  /** Changes with the app's `version`, and also with a deploy that keeps it, such as one of a new secret. */
  readonly build: string;
  readonly env: unknown;
  readonly hibernates: boolean;
  readonly definition: Definition;
  readonly limits: Limits;
  /** Of the whole app, so that a hub still opens after a part has been moved to other hubs. */
  readonly kinds: Kinds;
  readonly clock: TimerQueue;
  /** The one member that changes: it is set only while `observe` or an inspector listens. */
  monitor: Monitor | undefined;

  constructor(app: Definition, host: Host) {
    this.name = host.name;
    this.pid = app.options.version ?? host.pid;
    this.build = digestOf(`${host.pid}\n${this.pid}`);
    this.env = host.env;
    this.hibernates = host.hibernates;
    this.definition = app.forHub(host.name);
    this.limits = app.limits;
    this.kinds = kindsOf(app);
    this.clock = new TimerQueue(host.clock, (error) => this.report(error, "a timer"));
  }

  report(error: unknown, source: string, entry?: ScheduledEntry): void {
    this.definition.report(error, this.name, source, entry);
  }

  /** Runs `work` and reports what it throws, so that the caller's next step still runs. */
  isolate(work: () => void, source = "the hub"): void {
    try {
      work();
    } catch (error) {
      this.report(error, source);
    }
  }

  expose(error: unknown, source: string): WireError {
    return this.definition.expose(error, this.name, source);
  }

  /** The error to close a connection with. An unexpected error may be temporary, so it invites a retry. */
  unavailable(error: unknown): UplinkError {
    if (error instanceof UplinkError) return error;
    this.report(error, "the hub");
    return retryable("unavailable", "The hub hit an error; its log has the cause");
  }
}
