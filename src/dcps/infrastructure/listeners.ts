import type { DdsError } from '../../core/errors.js';
import type { ReaderStatusName, Statuses, StatusName, WriterStatusName } from './statuses.js';
import type { Family } from './family.js';

type AnySubject<S> = S extends WriterStatusName
  ? Family['writer']
  : S extends ReaderStatusName
    ? Family['reader']
    : S extends 'dataOnReaders'
      ? Family['subscriber']
      : Family['topic'];

type Subject<S, Self, Own> = S extends Own ? Self : AnySubject<S>;

/**
 * The listener of each event on the entity `Self`, whose own statuses are `Own`. It gets the status, and the
 * entity whose status it is.
 */
export type Listeners<Self, Own extends StatusName> = {
  [S in keyof Statuses]: (status: Statuses[S], source: Subject<S, Self, Own>) => unknown;
} & {
  dataAvailable: (reader: Subject<'dataAvailable', Self, Own>) => unknown;
  dataOnReaders: (subscriber: Family['subscriber']) => unknown;
  error: (error: DdsError) => unknown;
};
