import type { DdsError } from '../../core/errors.js';
import type { Reader } from '../subscription/reader.js';
import type { ReaderStatusName, Statuses, StatusName, WriterStatusName } from './statuses.js';
import type { Subscriber } from '../subscription/subscriber.js';
import type { Topic } from '../topic/topic.js';
import type { Writer } from '../publication/writer.js';

type AnySubject<S> = S extends WriterStatusName
  ? Writer
  : S extends ReaderStatusName
    ? Reader
    : S extends 'dataOnReaders'
      ? Subscriber
      : Topic;

type Subject<S, Self, Own> = S extends Own ? Self : AnySubject<S>;

/**
 * The listener of each event on the entity `Self`, whose own statuses are `Own`. It gets the status, and the
 * entity whose status it is.
 */
export type Listeners<Self, Own extends StatusName> = {
  [S in keyof Statuses]: (status: Statuses[S], source: Subject<S, Self, Own>) => unknown;
} & {
  dataAvailable: (reader: Subject<'dataAvailable', Self, Own>) => unknown;
  dataOnReaders: (subscriber: Subscriber) => unknown;
  error: (error: DdsError) => unknown;
};
