// What an answer is made from: a writer's history, or what a durability service keeps of a topic.
import type { EndpointQos } from '../../../qos/policies.js';
import type { RecordCopy } from '../../../ring/record-copy.js';
import { readInlineQos } from '../../../rtps/messages/inline-qos.js';
import type { TypeNode } from '../../../types/model.js';
import { annotationsIn, type SerializedSample } from '../../infrastructure/serialized.js';
import type { KeptData, KeptSource } from '../keeping.js';
import type { Writer } from '../writer.js';

export interface HistoryChange {
  readonly seq: number;
  readonly sample: SerializedSample;
  readonly type: TypeNode;
  /** When its lifespan ends, on the wall clock. */
  readonly expires: number;
  /** Its writer, if a durability service answers. */
  readonly origin?: KeptSource | undefined;
}

/** Changes as they were at one moment. They can be walked once. */
export interface Excerpt {
  readonly changes: Iterable<HistoryChange>;
  /** The writer's last sequence number at that moment, or 0 for a service. */
  readonly lastSeq: number;
  release(): void;
}

export interface Material {
  readonly topic: Pick<KeptSource, 'topicName' | 'typeName' | 'type'>;
  readonly qos: EndpointQos;
  history(first: number): Excerpt;
  /** Only for a writer: all that it still has from `first` on, history or not. */
  since?(first: number): Excerpt;
  lastSeq?(): number;
}

/** Of the inline QoS, only what the application gave: an answer is no part of a coherent set or of an order. */
function* changesIn(copy: RecordCopy, type: TypeNode, lifespan: number): Generator<HistoryChange, undefined> {
  for (const { seq, flags, timestamp, payload, inlineQos } of copy) {
    const qos = inlineQos && readInlineQos(inlineQos);
    const { identity, relatedIdentity } = (qos && annotationsIn(qos)) ?? {};
    const sample = { payload, flags, timestamp, identity, relatedIdentity, headers: qos?.headers };
    yield { seq, sample, type, expires: timestamp + lifespan };
  }
}

export function writerMaterial(writer: Writer): Material {
  const { history, topic } = writer;
  const excerptOf = (copy: RecordCopy): Excerpt => ({
    changes: changesIn(copy, topic.type, writer.qos.lifespan),
    lastSeq: copy.lastSeq,
    release: () => copy.release(),
  });
  return {
    topic: { topicName: topic.name, typeName: topic.typeName, type: topic.type },
    qos: writer.effectiveQos(),
    history: (first) => excerptOf(history.copy(first)),
    since: (first) => excerptOf(history.copy(first, true)),
    lastSeq: () => history.lastSeq,
  };
}

/** The kept changes in their order, and among them those that only the history of an open writer has. */
function* merged(
  kept: Iterable<HistoryChange & { origin: KeptSource }>,
  open: Map<KeptSource, RecordCopy>,
): Generator<HistoryChange, undefined> {
  const rests = new Map(
    Array.from(open, ([origin, copy]) => {
      const changes = changesIn(copy, origin.type, origin.qos.lifespan);
      return [origin.run, { origin, changes, next: changes.next().value }];
    }),
  );
  function* upTo(run: string, seq: number): Generator<HistoryChange, undefined> {
    const rest = rests.get(run);
    for (; rest?.next && rest.next.seq <= seq; rest.next = rest.changes.next().value)
      if (rest.next.seq < seq) yield { ...rest.next, origin: rest.origin };
  }
  for (const change of kept) {
    yield* upTo(change.origin.run, change.seq);
    yield change;
  }
  for (const run of rests.keys()) yield* upTo(run, Infinity);
}

export function keptMaterial({ latest, changes, open }: KeptData): Material {
  return {
    topic: latest,
    qos: latest.qos,
    history() {
      const copies = new Map<KeptSource, RecordCopy>();
      const release = (): void => copies.forEach((copy) => copy.release());
      try {
        for (const [source, history] of open) copies.set(source, history.copy(1));
      } catch (error) {
        release();
        throw error;
      }
      return { changes: merged(changes(), copies), lastSeq: 0, release };
    },
  };
}
