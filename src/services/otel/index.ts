// `weft-dds/otel`: spans and metrics for OpenTelemetry, named by its conventions for messaging.
export { contextOf } from './endpoints.js';
export { instrument, type Instrumentation, type InstrumentOptions } from './instrument.js';
