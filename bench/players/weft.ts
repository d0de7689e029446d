// Weft's roles, on the public API only.
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setImmediate as turn, setTimeout as delay } from 'node:timers/promises';
import type { Reader, Writer } from 'weft-dds';
import type { KeyedSeq, Part } from './player.js';
import { baggageOf, checkSample, FIXED_BYTES, Laps, percentiles, play, say, Tally } from './player.js';
import { join } from './weft-link.js';

/** Milliseconds. It spins for the whole wait. */
const SPIN = { spin: 100, timeout: 100 };
/**
 * With many topics, the reader grants this many samples at a time. The bound of each topic would let the writer
 * run millions of samples ahead, and its work on those would be charged to the few that had arrived.
 */
const GRANT = 16384;

async function sender(part: Part): Promise<Writer<KeyedSeq>> {
  const link = await join(part);
  const writer = await link.writer('data');
  await link.matched();
  return writer;
}

async function receiver(part: Part): Promise<Reader<KeyedSeq>> {
  const link = await join(part);
  const reader = await link.reader('data');
  await link.matched();
  return reader;
}

async function receive(part: Part, tally: Tally): Promise<void> {
  for await (const { data } of await receiver(part)) tally.add(data);
}

async function twoWays(part: Part, first: boolean): Promise<[Writer<KeyedSeq>, Reader<KeyedSeq>]> {
  const link = await join(part);
  const writer = await link.writer(first ? 'ping' : 'pong');
  const reader = await link.reader(first ? 'pong' : 'ping');
  await link.matched();
  return [writer, reader];
}

const topicNames = ({ topics = 1 }: Part): string[] =>
  Array.from({ length: topics }, (_, index) => `t${index}`);

function writeNow(writer: Writer<KeyedSeq>, sample: KeyedSeq): void {
  if (!writer.tryWrite(sample)) throw new Error('The writer has no room for a lone sample.');
}

/** Only the two ends of the array are filled: to fill it is the application's work, and grows with its size. */
async function publishLoan(writer: Writer<KeyedSeq>, seq: number, size: number): Promise<void> {
  const loan = await writer.loan({ seq, keyval: 0, baggage: size - FIXED_BYTES });
  const { baggage } = loan.data;
  baggage[0] = baggage[baggage.length - 1] = seq;
  await loan.publish();
}

async function takeLoan(reader: Reader<KeyedSeq>, seq: number, size: number): Promise<void> {
  await reader.waitForData();
  const loan = reader.takeLoaned();
  const { data, info } = loan[0];
  // The other process has gone, which ends the run.
  if (!info.valid) await new Promise(() => {});
  checkSample(data, seq, size);
  if (data.baggage[0] !== seq % 256 || data.baggage.at(-1) !== seq % 256)
    throw new Error(`Loan ${seq} does not hold what was put in it.`);
  loan.return();
}

await play({
  async pub(part) {
    const writer = await sender(part);
    const baggage = baggageOf(part.size);
    for (let seq = 0; ; seq++) await writer.write({ seq: seq >>> 0, keyval: 0, baggage });
  },
  sub: (part) => receive(part, new Tally(part)),

  async bareLoanPub(part) {
    const writer = await sender(part);
    for (let seq = 0; ; seq++) await publishLoan(writer, seq >>> 0, part.size);
  },
  async loanPub(part) {
    const writer = await sender(part);
    const baggage = baggageOf(part.size);
    for (let seq = 0; ; seq++) {
      const loan = await writer.loan({ seq: seq >>> 0, keyval: 0, baggage: baggage.length });
      loan.data.baggage.set(baggage);
      await loan.publish();
    }
  },
  async loanSub(part) {
    const [reader, tally] = [await receiver(part), new Tally(part)];
    for (;;) {
      await reader.waitForData();
      const loan = reader.takeLoaned();
      for (const { data, info } of loan) if (info.valid) tally.add(data);
      loan.return();
    }
  },
  async intoSub(part) {
    const [reader, tally] = [await receiver(part), new Tally(part)];
    const options = { into: { seq: 0, keyval: 0, baggage: baggageOf(part.size) } };
    for (;;) {
      await reader.waitForData();
      const sample = reader.takeNextSample(options);
      if (sample?.info.valid) tally.add(sample.data);
    }
  },

  async pacedPub(part) {
    const writer = await sender(part);
    const baggage = baggageOf(part.size);
    const start = performance.now();
    for (let seq = 0; ; await delay(1)) {
      const due = ((performance.now() - start) * (part.rate ?? 0)) / 1000;
      for (; seq < due; seq++) await writer.write({ seq: seq >>> 0, keyval: 0, baggage });
    }
  },
  async service(part) {
    const tally = new Tally(part, () => {
      const delays = monitorEventLoopDelay({ resolution: 1 });
      delays.enable();
      return () => percentiles(delays);
    });
    await receive(part, tally);
  },

  async topicsPub(part) {
    const link = await join(part);
    const writers = await Promise.all(topicNames(part).map(link.writer));
    const grants = (await link.reader('grants'))[Symbol.asyncIterator]();
    await link.matched();
    const baggage = baggageOf(part.size);
    for (let seq = 0, credit = 2 * GRANT; ; seq++) {
      for (; credit < writers.length; credit += GRANT) await grants.next();
      credit -= writers.length;
      for (const writer of writers) await writer.write({ seq, keyval: 0, baggage });
    }
  },
  async topicsSub(part) {
    const link = await join(part);
    const readers = await Promise.all(topicNames(part).map(link.reader));
    const grants = await link.writer('grants');
    await link.matched();
    const tally = new Tally(part);
    await Promise.all(
      readers.map(async (reader) => {
        let seq = 0;
        for await (const { data } of reader) {
          tally.add(data, seq++);
          if (tally.count % GRANT === 0) writeNow(grants, data);
        }
      }),
    );
  },

  async loopPing(part) {
    const [writer, reader] = await twoWays(part, true);
    const baggage = baggageOf(part.size);
    const laps = new Laps(part);
    let seq = 0;
    await writer.write({ seq, keyval: 0, baggage });
    for await (const { data } of reader) {
      checkSample(data, seq++, part.size);
      if (!laps.next()) break;
      await writer.write({ seq, keyval: 0, baggage });
    }
  },
  async loopPong(part) {
    const [writer, reader] = await twoWays(part, false);
    for await (const { data } of reader) await writer.write(data);
  },

  async spinPing(part) {
    const [writer, reader] = await twoWays(part, true);
    const baggage = baggageOf(part.size);
    const laps = new Laps(part);
    let seq = 0;
    do {
      writeNow(writer, { seq, keyval: 0, baggage });
      while (!reader.waitForDataSync(SPIN)) await turn();
      checkSample(reader.take()[0].data, seq++, part.size);
    } while (laps.next());
  },
  async spinPong(part) {
    const [writer, reader] = await twoWays(part, false);
    for (;;) {
      while (!reader.waitForDataSync(SPIN)) await turn();
      for (const { data, info } of reader.take()) if (info.valid) writeNow(writer, data);
    }
  },

  async loanPing(part) {
    const [writer, reader] = await twoWays(part, true);
    const laps = new Laps(part);
    let seq = 0;
    do {
      await publishLoan(writer, seq, part.size);
      await takeLoan(reader, seq++, part.size);
    } while (laps.next());
  },
  async loanPong(part) {
    const [writer, reader] = await twoWays(part, false);
    for (let seq = 0; ; seq++) {
      await takeLoan(reader, seq, part.size);
      await publishLoan(writer, seq, part.size);
    }
  },

  /** Exchanges one sample with its twin, and then rests. */
  idlePing: (part) => idle(part, true),
  idlePong: (part) => idle(part, false),

  /** Has one sample for the reader that start.ts makes. */
  async greeter(part) {
    const writer = await (await join(part)).writer('data');
    say('ready');
    await writer.waitForReaders(1);
    await writer.write({ seq: 0, keyval: 0, baggage: baggageOf(part.size) });
  },
});

async function idle(part: Part, first: boolean): Promise<void> {
  const [writer, reader] = await twoWays(part, first);
  await writer.write({ seq: 0, keyval: 0, baggage: baggageOf(part.size) });
  await reader.waitForData();
  checkSample(reader.take()[0].data, 0, part.size);
  say('ready');
}
