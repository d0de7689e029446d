import type { Participant, Reader, Sample, Selector, TopicDescription } from 'weft-dds';
import { endpointQos, groupQos, type Options } from './options.js';
import { periods } from './periods.js';
import { instanceLine, sampleLine, type Shape, type ShapeTopic } from './shape.js';

const STATE_NAMES = {
  notAliveDisposed: 'NOT_ALIVE_DISPOSED_INSTANCE_STATE',
  notAliveNoWriters: 'NOT_ALIVE_NO_WRITERS_INSTANCE_STATE',
};

function filtered(
  participant: Participant,
  topic: ShapeTopic,
  { color, cft }: Options,
): TopicDescription<Shape> {
  const name = `${topic.name}_filtered`;
  try {
    if (cft) return participant.createContentFilteredTopic(name, topic, cft);
    return color ? participant.createContentFilteredTopic(name, topic, 'color = %0', [color]) : topic;
  } catch (error) {
    console.log('failed to create content filtered topic');
    throw error;
  }
}

/** All that the reader has: in the order that its QoS gives, or else one instance after the other. */
function* available(reader: Reader<Shape>, options: Options): Generator<Sample<Shape>> {
  const get = (selector: Selector): Sample<Shape>[] =>
    options.read ? reader.read({ ...selector, sampleState: 'notRead' }) : reader.take(selector);
  if (options.takeRead) return yield* get({});
  for (
    let batch = get({ nextInstance: 0 });
    batch.length > 0;
    batch = get({ nextInstance: batch[0].info.instanceHandle })
  ) {
    yield* batch;
  }
}

function linesOf(topic: string, { data, info }: Sample<Shape>): string[] {
  const lines = info.valid ? [sampleLine(topic, data)] : [];
  if (info.instanceState !== 'alive' && info.sampleRank === 0)
    lines.push(instanceLine(topic, data.color, STATE_NAMES[info.instanceState]));
  return lines;
}

export async function subscribe(
  participant: Participant,
  topics: ShapeTopic[],
  options: Options,
  signal: AbortSignal,
): Promise<void> {
  const subscriber = participant.createSubscriber({ qos: groupQos(options) });
  const qos = { ...endpointQos(options), timeBasedFilter: options.timeFilter };
  const readers = await Promise.all(
    topics.map((plain) => {
      const topic = filtered(participant, plain, options);
      console.log(`Create reader for topic: ${topic.name}`);
      return subscriber.createReader(topic, { qos });
    }),
  );

  const inGroupOrder = options.ordered && options.accessScope === 'group';
  for await (const step of periods(options.readPeriod, options.numIterations, signal)) {
    const lines: string[] = [];
    if (options.coherent) lines.push(`Reading coherent sets, iteration ${step}`);
    if (options.ordered) lines.push(`Reading with ordered access, iteration ${step}`);
    subscriber.beginAccess();
    // In group order, a reader is listed once for each sample, and gives one sample for each call.
    const turns = inGroupOrder ? subscriber.getReaders({ sampleState: 'notRead' }) : readers;
    for (const turn of turns) {
      const reader = readers.find((candidate) => candidate === turn);
      for (const sample of reader
        ? available(reader, { ...options, takeRead: inGroupOrder || options.takeRead })
        : [])
        lines.push(...linesOf(turn.topic.name, sample));
    }
    subscriber.endAccess();
    if (lines.length > 0) console.log(lines.join('\n'));
  }
}
