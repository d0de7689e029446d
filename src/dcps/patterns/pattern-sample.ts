// What an application sees of a pattern reader, apart from the code that is loaded on demand.
import type { ReaderQos } from '../../qos/policies.js';
import type { Type } from '../../types/model.js';
import type { Sample } from '../subscription/sample.js';

export interface PatternSample extends Sample {
  topicName: string;
  /** What `data` was read with, for `typeSupport()` or `TypeCode`. */
  type: Type;
}

export interface PatternReaderOptions {
  /** Policies for its readers. What is left out suits each writer, and loses nothing that the writer would repair. */
  qos?: ReaderQos;
}

/** Yields the samples of every topic whose name fits a pattern, until it or its participant closes. */
export interface PatternReader extends AsyncIterable<PatternSample>, AsyncDisposable {
  readonly pattern: string;
  /** The topics that it reads now. */
  readonly topicNames: string[];
  /** How many samples its readers have counted as lost. */
  readonly lost: number;
  readonly closed: boolean;
  close(): Promise<void>;
}
