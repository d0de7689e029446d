// What producers and workers send each other. A job travels as bytes, so that one which cannot be read fails alone.
import { checkText, refuse } from '../../core/checks.js';
import { ddsError } from '../../core/errors.js';
import { t, type Infer, type Participant, type SampleHeaders, type Topic, type Type } from '../../index.js';
import { checkParticipant } from '../links/endpoints.js';
import { NO_HEADERS, Thrown } from '../links/handling.js';

export const DEFAULT_GROUP = 'default';
export const MAX_CONCURRENCY = 65_536;
/** The name of the error that a worker reports for a job that its type cannot read. */
export const UNREADABLE = 'UnreadableJobError';
/** Leaves room for the suffixes within the 256 bytes of a topic's name. */
const MAX_NAME_BYTES = 240;

/** One attempt at a job. `headers` is JSON, or empty. */
const Delivery = t.struct(
  'weft::Delivery',
  { id: t.float64, attempt: t.uint32, headers: t.string(), bytes: t.bytes() },
  { extensibility: 'final' },
);
export type Delivery = Infer<typeof Delivery>;

export interface Batch {
  deliveries: Delivery[];
  /** The deliveries that have taken too long. */
  overdue: ArrayLike<number> & Iterable<number>;
}

/** `job` is never set. It has discovery refuse a worker whose type cannot read the producer's. */
const batchOf = (job: Type): Type =>
  t.struct('weft::Jobs', {
    deliveries: t.sequence(Delivery),
    overdue: t.sequence(t.float64),
    job: t.optional(job),
  });

const Report = t.struct('weft::JobReport', {
  limit: t.uint32,
  closing: t.bool,
  done: t.sequence(t.float64),
  returned: t.sequence(t.float64),
  failed: t.sequence(t.struct('weft::FailedDelivery', { id: t.float64, thrown: Thrown })),
});

export interface Report<Ids = Iterable<number>> {
  /** How many deliveries of this producer the worker has room for, with those that it has. */
  limit: number;
  /** Set on the last report of a worker that has finished all that it began. The producer takes back the rest. */
  closing: boolean;
  done: Ids;
  /** Not begun, because another producer has taken the room, the worker closes or they are overdue. */
  returned: Ids;
  failed: { id: number; thrown: Thrown }[];
}

export const checkGroup = (path: string, name: unknown): string => checkText(path, name, 1, 256);

/** Whether what a peer has announced is a name that a worker could have. */
export function isGroup(name: unknown): name is string {
  try {
    return checkGroup('group', name) === name;
  } catch {
    return false;
  }
}

export const headersToText = (headers: SampleHeaders | undefined): string =>
  headers === undefined ? '' : JSON.stringify(headers);

export const headersFromText = (text: string): SampleHeaders =>
  text === '' ? NO_HEADERS : Object.freeze({ ...(JSON.parse(text) as SampleHeaders) });

export function topicsOf(participant: Participant, topic: Topic): Record<'jobs' | 'reports', Topic> {
  checkParticipant(participant);
  if (typeof topic?.setQos !== 'function' || !topic.type)
    refuse("A queue's topic", topic, 'what createTopic() returns');
  if (topic.participant !== participant)
    throw ddsError(
      'other-participant',
      'The topic belongs to another participant. Create it in this one too.',
    );
  checkText("The name of a queue's topic", topic.name, 1, MAX_NAME_BYTES);
  return {
    jobs: participant.createTopic(`${topic.name}_Jobs`, batchOf(topic.type)),
    reports: participant.createTopic(`${topic.name}_Reports`, Report),
  };
}
