/**
 * Turns what `observe` gets into OpenTelemetry spans and metrics.
 *
 * @module
 */
import type { Observation } from "../app/observation.ts";
import { badDefinition } from "../common/errors.ts";
import type { OpenTelemetryApi, Tracer } from "./api.ts";
import { attributesOf } from "./attributes.ts";
import { Instruments } from "./instruments.ts";
import { makeSpan } from "./spans.ts";

export type { OpenTelemetryApi };

const SCOPE = "uplink";

/**
 * Returns a function for the app's `observe` option.
 *
 * ```ts
 * import { metrics, trace } from "@opentelemetry/api";
 * import { defineUplink } from "uplink-edge";
 *
 * defineUplink({ observe: openTelemetry({ trace, metrics }) });
 * ```
 */
export function openTelemetry(api: OpenTelemetryApi): (record: Observation) => void {
  const { trace, metrics } = api ?? {};
  if (!trace?.getTracer && !metrics?.getMeter) {
    throw badDefinition(
      'Pass { trace, metrics } from "@opentelemetry/api" to openTelemetry, or one of the two',
    );
  }
  // Made at the first record: a meter from before the app has set up its SDK stays silent for good.
  let tracer: Tracer | undefined;
  let instruments: Instruments | undefined;
  return (record) => {
    const attributes = attributesOf(record);
    if (trace) makeSpan(tracer ??= trace.getTracer(SCOPE), record, attributes);
    if (metrics) (instruments ??= new Instruments(metrics.getMeter(SCOPE))).measure(record, attributes);
  };
}
