// `weft perf pub` and `weft perf sub`.
import type { InferInput, Participant, Topic } from '../index.js';
import { print } from './output.js';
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

const dataTopic = (
  participant: Participant,
  flags: PerfFlags,
): Topic<KeyedSeq, InferInput<typeof KeyedSeq>> =>
  participant.createTopic(`DDSPerf${reliabilityLetter(flags)}DataKS`, KeyedSeq);

function rates(samples: number, bytes: number, seconds: number, width = 0): string {
  return `${grouped(samples / seconds, width)} samples/s  ${(bytes / seconds / 1e6).toFixed(2).padStart(width)} MB/s`;
}

export async function publish(participant: Participant, flags: PerfFlags): Promise<void> {
  const { size, rate } = flags;
  const writer = await participant.createWriter(dataTopic(participant, flags), { qos: perfQos(flags) });
  if (
    !(await waitForPeer(
      (options) => writer.waitForReaders(1, options),
      '"weft perf sub" or "ddsperf sub"',
      flags,
    ))
  )
    return;
  const signal = stoppingOrAfter(flags.duration);
  const sample = { seq: 0, keyval: 0, baggage: new Uint8Array(size - HEADER_SIZE) };
  const start = performance.now();
  let [sent, reported] = [0, 0];
  const endReports = eachSecond((seconds) => {
    const count = sent - reported;
    reported = sent;
    return `${rates(count, count * size, seconds, 10)}  readers ${writer.matchedSubscriptions.length}`;
  });
  let running = true;
  const send = async (): Promise<void> => {
    while (running) {
      sample.seq = sent++ >>> 0;
      await writer.write(sample);
      if (rate !== undefined) await pace(start, sent, rate, signal);
      if (rate !== undefined && signal.aborted) return;
    }
  };
  await until(signal, send()).finally(endReports);
  running = false;
  await print([
    `Sent ${grouped(sent)} samples of ${size} bytes: ${rates(sent, sent * size, (performance.now() - start) / 1000)}`,
  ]);
}

export async function subscribe(participant: Participant, flags: PerfFlags): Promise<void> {
  const reader = await participant.createReader(dataTopic(participant, flags), { qos: perfQos(flags) });
  const signal = stoppingOrAfter(flags.duration);
  const expected = new Map<string, number>();
  const total = { samples: 0, bytes: 0, lost: 0 };
  let reported = { ...total };
  let [first, last] = [0, 0];
  const endReports = eachSecond((seconds) => {
    const [samples, bytes, lost] = [
      total.samples - reported.samples,
      total.bytes - reported.bytes,
      total.lost - reported.lost,
    ];
    reported = { ...total };
    return `${rates(samples, bytes, seconds, 10)}  lost ${grouped(lost)}  writers ${reader.matchedPublications.length}`;
  });
  const receive = async (): Promise<void> => {
    for await (const { data, info } of reader) {
      // The numbers wrap at 2³², so the difference is taken in 32 bits.
      total.lost += Math.max(0, (data.seq - (expected.get(info.publicationHandle) ?? data.seq)) | 0);
      expected.set(info.publicationHandle, data.seq + 1);
      total.samples++;
      total.bytes += HEADER_SIZE + data.baggage.length;
      last = info.receptionTimestamp;
      first ||= last;
    }
  };
  await until(signal, receive()).finally(endReports);
  if (total.samples === 0) {
    if (stopping.aborted) return;
    // Its timeout says why nothing came.
    await reader.waitForWriters(1, { timeout: 0 }).catch((error: Error) => {
      throw new Error(error.message.replace('after 0 ms', `after ${flags.duration} s`));
    });
    throw new Error('A writer was found, but it sent nothing. Run "weft perf pub" or "ddsperf pub".');
  }
  const speed = last > first ? `: ${rates(total.samples, total.bytes, (last - first) / 1000)}` : '';
  await print([`Received ${grouped(total.samples)} samples, lost ${grouped(total.lost)}${speed}`]);
}
