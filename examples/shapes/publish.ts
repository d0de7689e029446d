import type { Participant, WriterQos } from 'weft-dds';
import { endpointQos, groupQos, type Options } from './options.js';
import { periods } from './periods.js';
import { numbered, sampleLine, type ShapeTopic } from './shape.js';

const WIDTH = 240;
const HEIGHT = 270;

/** A position that goes back and forth between 0 and `limit`. */
function bounce(distance: number, limit: number): number {
  return Math.abs((distance % (2 * limit)) - limit);
}

export async function publish(
  participant: Participant,
  topics: ShapeTopic[],
  options: Options,
  signal: AbortSignal,
): Promise<void> {
  const { color = 'BLUE', coherent, finalInstanceState } = options;
  const publisher = participant.createPublisher({ qos: groupQos(options) });
  const qos: WriterQos = {
    ...endpointQos(options),
    ownershipStrength: Math.max(0, options.strength),
    lifespan: options.lifespan || Infinity,
    // The suite expects the instances of a writer that just ends to have no writers, not to be disposed.
    writerDataLifecycle: { autodisposeUnregisteredInstances: false },
  };
  const writers = await Promise.all(
    topics.map((topic) => {
      console.log(`Create writer for topic: ${topic.name} color: ${color}`);
      return publisher.createWriter(topic, { qos });
    }),
  );

  const colors = numbered(color, options.numInstances);
  const payload = new Uint8Array(options.additionalPayloadSize).fill(255);
  const start = Math.floor(Math.random() * WIDTH * HEIGHT);
  const setLength = options.coherentSampleCount || 1;
  for await (const step of periods(options.writePeriod, options.numIterations, signal)) {
    const shape = {
      x: bounce(start + 3 * step, WIDTH),
      y: bounce(start + 2 * step, HEIGHT),
      shapesize: options.size || (step % (options.sizeModulo || Infinity)) + 1,
      additional_payload_size: payload,
    };
    if (coherent && step % setLength === 0) publisher.beginCoherentChanges();
    for (const writer of writers) {
      for (const color of colors) {
        await writer.write({ ...shape, color });
        if (options.print) console.log(sampleLine(writer.topic.name, { ...shape, color }));
      }
    }
    if (coherent && (step + 1) % setLength === 0) await publisher.endCoherentChanges();
  }

  if (!finalInstanceState) return;
  await Promise.all(
    writers.flatMap((writer) => colors.map((color) => writer[finalInstanceState]({ color }))),
  );
}
