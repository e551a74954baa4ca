// The part of `@opentelemetry/api` that is used. The app passes its own copy, so Uplink does not depend on it.

export type Attributes = Record<string, string | number>;

export interface Tracer {
  startSpan(name: string, options: { root: boolean; startTime: number; attributes: Attributes }): Span;
}

interface Span {
  setStatus(status: { code: number }): unknown;
  end(time: number): void;
}

export interface Meter {
  createHistogram(name: string, options: InstrumentOptions): Histogram;
  createCounter(name: string, options: InstrumentOptions): Counter;
}

interface InstrumentOptions {
  unit: string;
  description: string;
  advice?: { explicitBucketBoundaries: number[] };
}

export interface Histogram {
  record(value: number, attributes: Attributes): void;
}

export interface Counter {
  add(value: number, attributes: Attributes): void;
}

/** Exports of `@opentelemetry/api`. Leave one out to do without spans, or without metrics. */
export interface OpenTelemetryApi {
  /** Makes the spans. */
  trace?: { getTracer(name: string): Tracer };
  /** Makes the metrics. */
  metrics?: { getMeter(name: string): Meter };
}
