// How Weft's players meet: default options, presets.lossless, and ddsperf's type.
import path from 'node:path';
import { createParticipant, presets, t, type Reader, type Writer } from 'weft-dds';
import { profileFromHere, type KeyedSeq, type Part } from './player.js';

const type = t.struct(
  'KeyedSeq',
  { seq: t.uint32, keyval: t.key(t.uint32), baggage: t.bytes() },
  { extensibility: 'final' },
);
const lossless = { qos: presets.lossless };

export interface Link {
  writer(topic: string): Promise<Writer<KeyedSeq>>;
  reader(topic: string): Promise<Reader<KeyedSeq>>;
  /** Waits until every endpoint is matched, and checks that it is over the transport of the part. */
  matched(): Promise<void>;
}

export async function join(part: Part): Promise<Link> {
  const participant = await createParticipant({
    ...(part.udp && { sharedMemory: false }),
    ...(part.onCaller && { dataPath: 'caller' }),
  });
  // Outside a namespace, other programs may share the domain.
  const prefix = `${path.basename(part.scratch)}/${part.udp ? 'udp' : 'shm'}`;
  const topic = (name: string) => participant.createTopic(`${prefix}/${name}`, type);
  const waits: (() => Promise<void>)[] = [];
  return {
    async writer(name) {
      const writer = await participant.createWriter(topic(name), lossless);
      waits.push(() => writer.waitForReaders(part.readers ?? 1));
      return writer;
    },
    async reader(name) {
      const reader = await participant.createReader(topic(name), lossless);
      waits.push(() => reader.waitForWriters(1));
      return reader;
    },
    async matched() {
      for (const wait of waits) await wait();
      const wanted = part.udp ? 'udp' : 'sharedMemory';
      const { endpoints } = await participant.diagnose();
      const other = endpoints.flatMap(({ matches }) => matches).find(({ transport }) => transport !== wanted);
      if (other) throw new Error(`Weft uses ${other.transport} in place of ${wanted}. ${other.reason ?? ''}`);
      await profileFromHere(part);
    },
  };
}
