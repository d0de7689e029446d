// The interfaces that an application implements to filter with its own code.
import type { Type } from '../../../types/model.js';

/** What a reader asks a custom filter for. Parameters arrive as text, on the reader's side too. */
export interface FilterRequest {
  readonly expression: string;
  readonly parameters: readonly string[];
  /** The topic that is filtered, as this participant knows it. */
  readonly topicName: string;
  readonly typeName: string;
  readonly type: Type;
}

/** What a custom filter is told about a sample. It is the same for the writer and for the reader. */
export interface FilterSampleInfo {
  readonly sourceTimestamp: number;
  /** The GUID of the writer, and its number for the sample. */
  readonly publicationHandle: string;
  readonly sequenceNumber: number;
}

/**
 * A custom filter for samples `T`, which compiles a request to a `C`. Its methods run on the thread that registered
 * it. They are synchronous, and must not change the sample.
 */
export interface ContentFilter<T = unknown, C = unknown, S = unknown> {
  /** Throws to refuse the request. What it returns is finalized exactly once. */
  compile(request: FilterRequest): C;
  evaluate(compiled: C, sample: T, info: FilterSampleInfo): boolean;
  finalize?(compiled: C): void;
  /** With this, a writer evaluates a sample once for all of its readers, and not once for each. */
  readonly writer?: WriterContentFilter<T, S>;
}

/** The writer's side of a custom filter, with the state `S` for each writer. Readers are named by their GUIDs. */
export interface WriterContentFilter<T = unknown, S = unknown> {
  /** Called before the first `compile` for a writer. */
  attach(): S;
  /** A reader that changes its filter is finalized and compiled again. If this throws, it is sent everything. */
  compile(state: S, reader: string, request: FilterRequest): void;
  /** The readers that want the sample. It must include each one whose own `evaluate` would pass it. */
  evaluate(state: S, sample: T, info: FilterSampleInfo): Iterable<string>;
  finalize?(state: S, reader: string): void;
  /** Called once the writer's last reader is finalized. */
  detach?(state: S): void;
}
