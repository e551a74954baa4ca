import type { Delivery } from "../delivery/delivery.ts";
import type { Context } from "../engine/context.ts";
import type { Engine } from "../engine/engine.ts";
import type { Telemetry } from "./telemetry.ts";

/** The parts of a running hub that a hub call may use, be it the inspector's or any other. */
export interface HubParts {
  readonly context: Context;
  readonly engine: Engine;
  readonly delivery: Delivery;
  readonly telemetry: Telemetry;
}
