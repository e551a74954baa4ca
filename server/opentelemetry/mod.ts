/**
 * Turns what `observe` gets into OpenTelemetry spans and metrics.
 *
 * @module
 */
import type { Observation } from "../app/observation.ts";
import { badDefinition } from "../common/errors.ts";
import type { Attributes, OpenTelemetryApi, Tracer } from "./api.ts";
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
  // Created on first use, as a meter from before the app has set up its SDK never reports.
  let tracer: Tracer | undefined;
  let instruments: Instruments | undefined;
  return (record) => {
    const attributes = attributesOf(record);
    if (trace) makeSpan(tracer ??= trace.getTracer(SCOPE), record, attributes);
    if (metrics) (instruments ??= new Instruments(metrics.getMeter(SCOPE))).measure(record, attributes);
  };
}

/** Each attribute has few values, so that a metric has few series. */
function attributesOf(record: Observation): Attributes {
  const attributes: Attributes = { "uplink.hub": record.hub };
  if (record.error !== undefined) attributes["error.type"] = record.error;
  if ("pattern" in record) attributes["uplink.pattern"] = record.pattern;
  if (record.type === "action") attributes["uplink.source"] = record.source;
  if (record.type === "connection") {
    attributes["uplink.event"] = record.event;
    if (record.reason !== undefined) attributes["uplink.reason"] = record.reason;
  }
  return attributes;
}
