import type { DdsError } from '../core/errors.js';
import type { Reader } from './reader.js';
import type { ReaderStatusName, Statuses, WriterStatusName } from './statuses.js';
import type { Subscriber } from './subscriber.js';
import type { Topic } from './topic.js';
import type { Writer } from './writer.js';

type Source<S> = S extends WriterStatusName
  ? Writer<never, never>
  : S extends ReaderStatusName
    ? Reader
    : Topic;

/** The listener of each event. It gets the status, and the entity whose status it is. */
export type Listeners = { [S in keyof Statuses]: (status: Statuses[S], source: Source<S>) => unknown } & {
  dataAvailable: (reader: Reader) => unknown;
  dataOnReaders: (subscriber: Subscriber) => unknown;
  error: (error: DdsError) => unknown;
};
