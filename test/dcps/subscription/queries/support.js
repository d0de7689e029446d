import { matchedPair, patience, reading } from '../../../support/domain.js';

/** A writer that keeps all it has written. */
export const archive = {
  reliability: { kind: 'reliable', maxBlockingTime: patience.timeout },
  durability: 'transientLocal',
  history: 'keepAll',
};
export const WHOLE = { unanswered: [], lost: 0 };
export const range = (start, end) => Array.from({ length: end - start }, (_, index) => start + index);

export async function writeAll(writer, numbers, sensor) {
  for (const seq of numbers) await writer.write(reading(seq, sensor));
}

/** A writer with a history, and then a matched reader that has had none of it. By default that has the default QoS. */
export async function afterHistory(join, count, { writerQos = archive, readerQos, ...options } = {}) {
  const { reader: early, ...pair } = await matchedPair(join, { writerQos, ...options });
  const { writer, subscribing } = pair;
  await early.close();
  await writeAll(writer, range(0, count));
  const reader = await subscribing.createReader(early.topic, { qos: readerQos });
  await reader.waitForWriters(1, patience);
  return { ...pair, reader };
}

/** The answers to a snapshot that misses nothing. */
export async function answersTo(t, reader, ...request) {
  const query = await reader.createTopicQuery(...request);
  t.deepEqual(await query.waitForCompletion(patience), WHOLE);
  await query.close();
  return reader.take({ topicQuery: query });
}

export async function diagnosed(reader) {
  const { endpoints } = await reader.subscriber.participant.diagnose();
  return endpoints.find(({ guid }) => guid === reader.guid).topicQueries;
}
