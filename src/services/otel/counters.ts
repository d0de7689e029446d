// `participant.counters()` as metrics, read when the SDK collects.
import type { Attributes, BatchObservableCallback, Meter, Observable } from '@opentelemetry/api';
import type { Counters, Participant } from '../../index.js';

const SUMS = {
  'weft.writer.sent': ['{sample}', 'Changes that writers have accepted'],
  'weft.reader.received': ['{sample}', 'Samples that have reached readers'],
  'weft.reader.lost': ['{sample}', 'Samples that readers will never get'],
  'weft.reader.rejected': ['{sample}', 'Samples that met a resource limit of a reader'],
  'weft.reader.dropped': ['{sample}', 'Samples that reached a reader and not the application'],
  'weft.network.datagrams': ['{datagram}', 'Datagrams sent and received'],
  'weft.network.io': ['By', 'Bytes sent and received in datagrams'],
  'weft.network.repaired': ['{sample}', 'Samples and fragments that were sent again'],
  'weft.network.problems': ['{datagram}', 'What was dropped, refused, malformed or could not be sent'],
} as const;

const LEVELS = {
  'weft.writer.waiting': ['{sample}', 'Writes that wait for room'],
  'weft.writer.ring.utilization': [
    '1',
    "The share of a topic's fullest ring that its slowest reader has yet to read",
  ],
  'weft.reader.cached': ['{sample}', 'Samples that wait to be taken'],
} as const;

type Name = keyof typeof SUMS | keyof typeof LEVELS;
/** A value, and whose it is. */
type Reading = [name: Name, owner: string, value: number, attributes: Attributes];

function* readingsOf({ writers, readers, userData, discovery }: Counters): Iterable<Reading> {
  for (const { guid, topicName, sent, waiting, ringFill } of writers) {
    const topic = { 'messaging.destination.name': topicName };
    yield ['weft.writer.sent', guid, sent, topic];
    yield ['weft.writer.waiting', guid, waiting, topic];
    yield ['weft.writer.ring.utilization', guid, ringFill, topic];
  }
  for (const reader of readers) {
    const topic = { 'messaging.destination.name': reader.topicName };
    for (const name of ['received', 'lost', 'rejected', 'cached'] as const)
      yield [`weft.reader.${name}`, reader.guid, reader[name], topic];
    for (const [reason, count] of Object.entries<number>({ ...reader.dropped }))
      if (count > 0) yield ['weft.reader.dropped', reader.guid, count, { ...topic, 'weft.reason': reason }];
  }
  for (const [kind, counts] of Object.entries({ userData, discovery })) {
    const traffic = { 'weft.traffic': kind };
    const [transmit, receive] = ['transmit', 'receive'].map((way) => ({
      ...traffic,
      'network.io.direction': way,
    }));
    yield ['weft.network.datagrams', '', counts.datagramsSent, transmit];
    yield ['weft.network.datagrams', '', counts.datagramsReceived, receive];
    yield ['weft.network.io', '', counts.bytesSent, transmit];
    yield ['weft.network.io', '', counts.bytesReceived, receive];
    yield ['weft.network.repaired', '', counts.repaired, traffic];
    for (const reason of ['dropped', 'malformed', 'checksumFailures', 'refused', 'sendErrors'] as const)
      yield ['weft.network.problems', '', counts[reason], { ...traffic, 'weft.reason': reason }];
  }
}

interface Series {
  readonly name: Name;
  readonly attributes: Attributes;
  value: number;
  /** Each owner's part at the last collection. A sum grows by the difference, so it keeps what closed endpoints counted. */
  parts: Map<string, number>;
}

/** Returns how to stop. `common` tells this participant's series from another's. */
export function observeCounters(participant: Participant, meter: Meter, common: Attributes): () => void {
  const instruments = new Map<string, Observable>();
  for (const [name, [unit, description]] of Object.entries(SUMS))
    instruments.set(name, meter.createObservableCounter(name, { unit, description }));
  for (const [name, [unit, description]] of Object.entries(LEVELS))
    instruments.set(name, meter.createObservableGauge(name, { unit, description }));
  const all = new Map<string, Series>();

  function update(counters: Counters): void {
    const parts = new Map<Series, Map<string, number>>();
    for (const [name, owner, value, attributes] of readingsOf(counters)) {
      const id = JSON.stringify([name, attributes]);
      const series = all.get(id) ?? {
        name,
        attributes: { ...common, ...attributes },
        value: 0,
        parts: new Map(),
      };
      all.set(id, series);
      parts.set(series, (parts.get(series) ?? new Map<string, number>()).set(owner, value));
    }
    for (const [id, series] of all) {
      const now = parts.get(series);
      // A topic that has no endpoint left has no series, or a program with ever new topics would grow.
      if (!now) {
        all.delete(id);
        continue;
      }
      if (series.name in LEVELS) series.value = 0;
      for (const [owner, value] of now) {
        const before = series.name in LEVELS ? 0 : (series.parts.get(owner) ?? 0);
        if (series.name === 'weft.writer.ring.utilization') series.value = Math.max(series.value, value);
        // A GUID that is used again counts from 0.
        else series.value += value < before ? value : value - before;
      }
      series.parts = now;
    }
  }

  const observe: BatchObservableCallback = async (result) => {
    if (!participant.enabled || participant.closed) return;
    update(await participant.counters());
    for (const { name, value, attributes } of all.values())
      result.observe(instruments.get(name) as Observable, value, attributes);
  };
  const observables = [...instruments.values()];
  meter.addBatchObservableCallback(observe, observables);
  return () => meter.removeBatchObservableCallback(observe, observables);
}
