import { presets } from 'weft-dds';
import { eventually, patience, Reading } from '../../support/domain.js';

export const { lossless } = presets;
export const range = (count) => Array.from({ length: count }, (_, index) => index);
export const seqs = (samples) => samples.map(({ data }) => data.seq);

/** A writer in one participant. `filtered(expression, …)` makes a matched reader in another. */
export async function rig(join, { type = Reading, qos = lossless } = {}) {
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const writer = await publishing.createWriter(publishing.createTopic('topic', type), { qos });
  const related = subscribing.createTopic('topic', type);
  let count = 0;
  const filtered = async (expression, parameters, { filter, qos: readerQos = qos } = {}) => {
    const name = `filtered${count++}`;
    const topic = subscribing.createContentFilteredTopic(name, related, expression, parameters, { filter });
    const reader = await subscribing.createReader(topic, { qos: readerQos });
    await reader.waitForWriters(1, patience);
    await eventually(() => writer.matchedSubscriptions.includes(reader.guid));
    return reader;
  };
  const bytesSent = async () => (await publishing.counters()).userData.bytesSent;
  return { publishing, subscribing, writer, related, filtered, bytesSent };
}

let changes = 0;

/** Resolves once the writer has heard of all changes to the reader so far: a later one has reached it. */
export async function announced(writer, reader) {
  const mark = ++changes % 256;
  await reader.setQos({ userData: Uint8Array.of(mark) });
  await eventually(() => writer.getMatchedSubscriptionData(reader.guid).qos.userData[0] === mark);
  await writer.publisher.participant.counters();
}
