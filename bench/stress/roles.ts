// The writers and readers under stress. Each uses a lossless topic, and a keep-last one that laps its readers.
import { setTimeout as sleep } from 'node:timers/promises';
import { createParticipant, presets, t, type Infer, type Participant, type Sample } from 'weft-dds';
import { Segment } from 'weft-dds/shm';
import { Board, Counter, randomOf, type Part, type Report } from './protocol.js';

const Probe = t.struct('stress::Probe', {
  writer: t.key(t.uint32),
  lane: t.key(t.uint32),
  seq: t.uint32,
  body: t.bytes(),
});
type Probe = Infer<typeof Probe>;

const TOPICS = ['lossless', 'latest'] as const;
/** The smallest ring, so that it wraps, fills and overflows into chunks all the time. */
const RING_SIZE = 2 ** 14;
const LANES = 5;
const CALM_BURST = 8;

/** A body is one repeated byte. Both it and the length follow from the sample's number, so a torn one shows. */
const fillOf = (writer: number, seq: number): number => (writer * 31 + seq) % 251;
const lengthOf = (seq: number): number => (seq % 41 === 0 ? 3000 + ((seq * 7919) % 100_000) : seq % 200);

function isWhole({ writer, seq, lane, body }: Probe): boolean {
  const shifted = body.length === 0 || Buffer.compare(body.subarray(1), body.subarray(0, -1)) === 0;
  const filled = shifted && (body.length === 0 || body[0] === fillOf(writer, seq));
  return filled && body.length === lengthOf(seq) && lane === seq % LANES;
}

const freeze = (): unknown => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);

interface Stage {
  readonly part: Part;
  readonly participant: Participant;
  readonly board: Board;
  readonly closing: AbortSignal;
  ready(): void;
  violation(text: string): void;
}

async function write({ part, participant, board, closing, ready }: Stage): Promise<void> {
  const { id, witness = '' } = part;
  const random = randomOf(id);
  const writers = await Promise.all(
    TOPICS.map((name) =>
      participant.createWriter(participant.createTopic(name, Probe), {
        qos: presets[name],
        ringSize: RING_SIZE,
      }),
    ),
  );
  for (const writer of writers) {
    while (!writer.matchedSubscriptions.some((guid) => guid.startsWith(witness))) await sleep(5);
  }
  ready();
  const scratch = Buffer.alloc(2 ** 17);
  for (let seq = 1; !closing.aborted; seq++) {
    const [length, fill] = [lengthOf(seq), fillOf(id, seq)];
    const header = { writer: id, lane: seq % LANES, seq };
    for (const [index, writer] of writers.entries()) {
      if (seq % 82 === 0) {
        const loan = await writer.loan({ ...header, body: length });
        loan.data.body.fill(fill);
        await loan.publish();
      } else await writer.write({ ...header, body: scratch.subarray(0, length).fill(fill) });
      board.set(id, Counter[TOPICS[index]], seq);
    }
    board.set(id, Counter.progress, seq);
    if (!board.storm && seq % CALM_BURST === 0) await sleep(20 + random() * 40);
  }
}

async function read({ part, participant, board, closing, ready, violation }: Stage): Promise<void> {
  let taken = 0;
  const run = async (name: (typeof TOPICS)[number]): Promise<void> => {
    const reader = await participant.createReader(participant.createTopic(name, Probe), {
      qos: presets[name],
    });
    const last = new Map<number, number>();
    const check = ({ data, info }: Sample<Probe>): void => {
      if (!info.valid) return;
      const { writer, seq } = data;
      const before = last.get(writer) ?? (part.isWitness ? 0 : seq - 1);
      if (!isWhole(data)) violation(`sample ${seq} of writer ${writer} on ${name} is torn`);
      if (name === 'lossless' ? seq !== before + 1 : seq <= before)
        violation(`sample ${seq} of writer ${writer} on ${name} came after ${before}`);
      last.set(writer, seq);
      if (part.isWitness)
        board.set(writer, name === 'lossless' ? Counter.witnessedLossless : Counter.witnessedLatest, seq);
      if (name === 'lossless') board.set(part.id, Counter.progress, ++taken);
    };
    if (name === 'lossless' && part.isWitness) ready();
    for (let turn = 0; !closing.aborted; turn++) {
      await reader.waitForData({ signal: closing });
      if (turn % 2 === 0) reader.take().forEach(check);
      else {
        using loan = reader.takeLoaned();
        // The writer goes on meanwhile, and must leave these alone.
        if (turn % 16 === 1) await sleep(2);
        for (const sample of loan) check(sample);
      }
      if (name !== 'lossless' || part.isWitness || taken === 0 || announced) continue;
      announced = true;
      ready();
      if (part.fault === 'stuck') freeze();
    }
  };
  let announced = false;
  await Promise.all(TOPICS.map(run));
}

/** Plays a part until `closing`, and then closes cleanly. */
export async function play(
  part: Part,
  closing: AbortSignal,
  report: (report: Report) => void,
): Promise<void> {
  const violation = (text: string): void =>
    report({ event: 'violation', text: `${part.role} ${part.id}: ${text}` });
  report({ event: 'starting' });
  if (part.fault === 'locked') {
    // With `workers: false` the transport takes its locks on this thread, through this class.
    Segment.prototype.unlock = () => {
      report({ event: 'locked' });
      freeze();
    };
  }
  const { domainId, workers } = part;
  const participant = await createParticipant({
    domainId,
    workers,
    // A writer must say so when a killed reader had not acknowledged all. Survivors check their own samples.
    log: ({ message }) => void (/ gave up .* Its process has ended\.$/.test(message) || violation(message)),
  });
  const board = new Board(Segment.attach(part.board));
  const ready = (): void => report({ event: 'ready', prefix: participant.guidPrefix });
  try {
    await (part.role === 'writer' ? write : read)({ part, participant, board, closing, ready, violation });
  } catch (error) {
    if (!closing.aborted) violation(String(error));
  }
  await participant.close();
}
