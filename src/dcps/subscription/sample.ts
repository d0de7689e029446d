import type { SampleHeaders } from '../../rtps/messages/headers.js';
import type { InstanceHandle } from '../infrastructure/statuses.js';
import type { SampleIdentity } from '../infrastructure/serialized.js';

export type SampleState = 'read' | 'notRead';
export type ViewState = 'new' | 'notNew';
export type InstanceState = 'alive' | 'notAliveDisposed' | 'notAliveNoWriters';

/** What DDS says about a sample (DDS 1.4, 2.2.2.5.5). Times are milliseconds since 1970, with a fraction. */
export interface SampleInfo {
  /** `false` for a sample that only tells of a change of state. Its data has the key, and defaults for the rest. */
  valid: boolean;
  /** Whether `read` has returned this sample before. */
  sampleState: SampleState;
  /** `'new'` until a sample of the instance has been accessed since it last came alive. */
  viewState: ViewState;
  /** The state of the instance now, not when the sample arrived. */
  instanceState: InstanceState;
  sourceTimestamp: number;
  receptionTimestamp: number;
  instanceHandle: InstanceHandle;
  /** The GUID of the writer, and its number for the sample. */
  publicationHandle: string;
  sequenceNumber: number;
  /** How often the instance had come alive again, from each of the two other states, when the sample arrived. */
  disposedGenerationCount: number;
  noWritersGenerationCount: number;
  /** The samples of the same instance that follow in the same result. */
  sampleRank: number;
  /** The generations from this sample to the instance's last in the same result, and to its last of all. */
  generationRank: number;
  absoluteGenerationRank: number;
  /** Only for a sample that its writer passes on: the writer and the number that it had at first. */
  identity?: SampleIdentity;
  /** Only for a sample that answers another: that one. */
  relatedIdentity?: SampleIdentity;
  /** Only for an answer to a topic query: that query's `guid`. */
  topicQuery?: string;
  /** Only for a sample that was written with headers. */
  headers?: SampleHeaders;
}

export interface Sample<T = unknown> {
  data: T;
  info: SampleInfo;
}
