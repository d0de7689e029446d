// One process of the discovery benchmark. member.c is the same for Cyclone DDS.
//
//   member.js <first participant> <participants> <topics> <matches for each endpoint> [options as JSON]
//
// It prints "ready", starts at a line of input, prints "matched", and ends with its input.
import { once } from 'node:events';
import { createParticipant, t, type Participant, type ParticipantOptions } from 'weft-dds';

const PAIRS = 5;
const Reading = t.struct('bench::Reading', { id: t.key(t.uint32), value: t.float64 });
const qos = { reliability: 'reliable' } as const;
const [first, count, topics, matches] = process.argv.slice(2, 6).map(Number);
const options = JSON.parse(process.argv[6] ?? '{}') as ParticipantOptions;

async function join(index: number): Promise<Participant> {
  const participant = await createParticipant({ multicast: false, ...options });
  const topic = (number: number) => participant.createTopic(`topic${number % topics}`, Reading);
  const numbers = Array.from({ length: PAIRS }, (_, pair) => index * PAIRS + pair);
  await Promise.all(
    numbers.flatMap((number) => [
      participant.createWriter(topic(number), { qos }).then((writer) => writer.waitForReaders(matches)),
      participant
        .createReader(topic(number + PAIRS), { qos })
        .then((reader) => reader.waitForWriters(matches)),
    ]),
  );
  return participant;
}

console.log('ready');
await once(process.stdin, 'data');
process.stdin.on('end', () => process.exit());
await Promise.all(Array.from({ length: count }, (_, index) => join(first + index)));
console.log('matched');
