import { UplinkError } from "../../protocol/errors.ts";
import { getOwn } from "../../protocol/json.ts";
import type { AnyApp } from "../app/app.ts";
import { Definition } from "../app/definition.ts";
import type { User } from "../app/types.ts";
import { badRequest } from "../common/errors.ts";
import { checkedCall } from "../http/checked_call.ts";
import type { Gateway } from "../http/gateway.ts";
import { createRoutes } from "../http/routes.ts";
import type { Call } from "../hub/api/calls.ts";
import { createGateway } from "../local/gateway.ts";
import { Hubs } from "../local/hubs.ts";
import type { SharedDatabase } from "../local/shared_database.ts";
import type { TestClock } from "./clock.ts";
import type { Faults } from "./faults.ts";
import { RunningWork } from "./work.ts";

/** Credentials with this key name their user outright. Only this server knows it. */
export const GIVEN_USER = "~user";

/** A test link is either up or cut, so no lease need expire. A month then passes in a few steps. */
const LEASE_MS = 2 ** 31 - 1;

/** The parts of a test's server that survive a crash. */
export interface TestEnvironment {
  readonly database: SharedDatabase;
  readonly clock: TestClock;
  readonly faults: Faults;
  readonly env: unknown;
  readonly workWaitMs: number;
}

/** One run of a server, from its start to its crash. */
export class TestServer {
  readonly definition: Definition;
  readonly hubs: Hubs;
  readonly work: RunningWork;
  readonly fetch: (request: Request) => Response | Promise<Response>;
  readonly #gateway: Gateway;
  readonly #waiting = new Set<(error: UplinkError) => void>();

  constructor(app: AnyApp, { database, clock: { clocks }, faults, env, workWaitMs }: TestEnvironment) {
    this.definition = forTests(app["~definition"], faults);
    this.work = new RunningWork(workWaitMs);
    this.definition.onWork = this.work.add;
    this.hubs = new Hubs(this.definition, { database, env, ...clocks });
    this.#gateway = createGateway(this.hubs, [], env, refuseUpgrade);
    const gateway = { ...this.#gateway, clock: clocks.clock, call: (hub: string) => this.call(hub) };
    this.fetch = createRoutes(this.definition, gateway).fetch;
  }

  call(hub: string): Call {
    return (method, ...args) =>
      new Promise((resolve, reject) => {
        this.#waiting.add(reject);
        checkedCall(this.definition, this.#gateway, hub)(method, ...args).then(resolve, reject)
          .finally(() => this.#waiting.delete(reject));
      });
  }

  crash(): void {
    this.hubs.drop();
    for (const reject of this.#waiting) {
      reject(new UplinkError("outcome_unknown", "The server went down during the call"));
    }
  }
}

function forTests(app: Definition, faults: Faults): Definition {
  const definition = new Definition({
    ...app.options,
    limits: { ...app.options.limits, leaseMs: LEASE_MS },
    authenticate(attempt) {
      const given = getOwn(attempt.credentials, GIVEN_USER) as User | null | undefined;
      return given === undefined ? app.options.authenticate?.(attempt) : given;
    },
  });
  definition.include(app);
  definition.describe = faults.describe;
  return definition;
}

function refuseUpgrade(): never {
  throw badRequest("A test has no port. Use its connect()");
}
