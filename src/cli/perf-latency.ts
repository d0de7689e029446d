// `weft perf ping` and `weft perf pong`. Both wait on the event loop, as most programs do.
import { randomInt } from 'node:crypto';
import { createHistogram, type Histogram } from 'node:perf_hooks';
import type { Participant, Reader, WaitOptions, Writer } from '../index.js';
import { note, print } from './output.js';
import {
  eachSecond,
  grouped,
  HEADER_SIZE,
  KeyedSeq,
  pace,
  perfQos,
  reliabilityLetter,
  waitForPeer,
  type PerfFlags,
} from './perf-common.js';
import { stopping, stoppingOrAfter, until } from './stop.js';

/** A ping that has no answer after this many milliseconds is given up. */
const ANSWER_TIMEOUT = 1000;

async function endpoints(
  participant: Participant,
  flags: PerfFlags,
  out: string,
  back: string,
): Promise<[Writer<KeyedSeq>, Reader<KeyedSeq>]> {
  const qos = { ...perfQos(flags), history: { kind: 'keepLast', depth: 1 } } as const;
  const [sent, received] = [out, back].map((name) =>
    participant.createTopic(`WeftPerf${reliabilityLetter(flags)}${name}`, KeyedSeq),
  );
  // The reader comes first, so that a peer which sees the writer can be answered.
  const reader = await participant.createReader(received, { qos });
  return [await participant.createWriter(sent, { qos }), reader];
}

function spread(histogram: Histogram, width = 0): string {
  const micro = (nanoseconds: number): string => (nanoseconds / 1000).toFixed(1).padStart(width);
  const { min, max } = histogram;
  return `min ${micro(min)}  median ${micro(histogram.percentile(50))}  99% ${micro(histogram.percentile(99))}  max ${micro(max)} µs`;
}

export async function ping(participant: Participant, flags: PerfFlags): Promise<void> {
  const [writer, reader] = await endpoints(participant, flags, 'Ping', 'Pong');
  const matched = (options: WaitOptions): Promise<unknown> =>
    Promise.all([writer.waitForReaders(1, options), reader.waitForWriters(1, options)]);
  if (!(await waitForPeer(matched, '"weft perf pong"', flags))) return;
  const signal = stoppingOrAfter(flags.duration);
  // The key tells this process's answers from those to other pings.
  const sample = { seq: 0, keyval: randomInt(2 ** 32), baggage: new Uint8Array(flags.size - HEADER_SIZE) };
  const [recent, all] = [createHistogram(), createHistogram()];
  const start = performance.now();
  let [sent, sentAt, unanswered] = [0, Infinity, 0];
  const send = (): Promise<void> => {
    sample.seq = ++sent >>> 0;
    sentAt = performance.now();
    return writer.write(sample);
  };
  const endReports = eachSecond(() => {
    const line =
      recent.count > 0 ? `${grouped(recent.count, 7)} round trips  ${spread(recent, 6)}` : 'no answer';
    recent.reset();
    return line;
  });
  const retry = setInterval(() => {
    if (performance.now() - sentAt < ANSWER_TIMEOUT) return;
    unanswered++;
    // A writer that has failed ends the command by way of the participant.
    send().catch(() => {});
  }, ANSWER_TIMEOUT / 4);
  const measure = async (): Promise<void> => {
    await send();
    for await (const { data } of reader) {
      if (data.keyval !== sample.keyval || data.seq !== sample.seq) continue;
      const nanoseconds = Math.max(1, Math.round((performance.now() - sentAt) * 1e6));
      sentAt = Infinity;
      recent.record(nanoseconds);
      all.record(nanoseconds);
      if (flags.rate !== undefined) await pace(start, sent, flags.rate, signal);
      if (signal.aborted) return;
      await send();
    }
  };
  await until(signal, measure()).finally(() => {
    endReports();
    clearInterval(retry);
  });
  if (all.count > 0)
    return print([
      `${grouped(all.count)} round trips of ${flags.size} bytes, ${unanswered} unanswered: ${spread(all)}`,
    ]);
  if (!stopping.aborted)
    throw new Error('No ping was answered. Check that "weft perf pong" is still running.');
}

export async function pong(participant: Participant, flags: PerfFlags): Promise<void> {
  const [writer, reader] = await endpoints(participant, flags, 'Pong', 'Ping');
  note('Answering "weft perf ping".');
  const answer = async (): Promise<void> => {
    for await (const { data } of reader) await writer.write(data);
  };
  await until(stoppingOrAfter(flags.duration), answer());
}
