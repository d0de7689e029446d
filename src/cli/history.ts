// `weft sub --history`: what the writers of a topic still have of it, by a topic query.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { typeSupport, type Reader, type Topic, type TopicQueryReport } from '../index.js';
import { asUsageError, type RemoteWriter } from './domain.js';
import { counted, FAILURE, note, print } from './output.js';
import { stopping, until } from './stop.js';
import { partitionFor } from './tap.js';

const BATCH = 512;

interface HistoryFlags {
  history: string;
  count?: number;
  partition?: string[];
}

/** Best-effort and volatile, which every writer suits. Only ownership must be equal. */
function openReaders(topic: Topic, writers: RemoteWriter[], flags: HistoryFlags): Promise<Reader[]> {
  const offers = writers.map(({ qos }) => qos);
  const partition = flags.partition ?? [...new Set([undefined, ...offers].flatMap(partitionFor))];
  // Data that has outlived its writers may be of either kind.
  const kinds =
    offers.length > 0 ? offers.map(({ ownership }) => ownership.kind) : (['shared', 'exclusive'] as const);
  return Promise.all(
    [...new Set(kinds)].map(async (ownership) => {
      const qos = { ownership, partition, latencyBudget: Infinity };
      return (await topic.participant.createReader(topic, { qos })).on('requestedIncompatibleQos', () => {});
    }),
  );
}

/** A volatile writer has no history, so none is missing. */
function judge(reports: TopicQueryReport[], writers: RemoteWriter[]): void {
  const volatile = new Set(
    writers.filter(({ qos }) => qos.durability.kind === 'volatile').map(({ key }) => key),
  );
  for (const { unanswered, lost } of reports) {
    for (const { writer, reason } of unanswered) note(`Writer ${writer} did not answer. ${reason}`);
    if (lost > 0) note(`${counted(lost, 'sample')} lost in all.`);
    if (lost > 0 || unanswered.some(({ writer }) => !volatile.has(writer))) process.exitCode = FAILURE;
  }
}

/** Resolves to how many samples it has printed, and to whether that is all that passes. */
export async function printHistory(
  topic: Topic,
  writers: RemoteWriter[],
  flags: HistoryFlags,
  signal: AbortSignal,
): Promise<{ printed: number; isComplete: boolean }> {
  const { toJson } = typeSupport(topic.type);
  const { count = Infinity } = flags;
  const readers = await openReaders(topic, writers, flags);
  const queries = await Promise.all(readers.map((reader) => reader.createTopicQuery(flags.history))).catch(
    asUsageError,
  );
  let wake = (): void => {};
  let reports: TopicQueryReport[] | undefined;
  // A wait fails only when the participant closes or fails, and either ends the command.
  Promise.all(queries.map((query) => query.waitForCompletion())).then(
    (all) => ((reports = all), wake()),
    () => {},
  );
  for (const reader of readers) reader.on('dataAvailable', () => wake());

  let printed = 0;
  while (printed < count && !signal.aborted) {
    const news = new Promise<void>((resolve) => (wake = resolve));
    const complete = reports;
    const samples = readers.flatMap((reader) => reader.take({ maxSamples: BATCH }));
    const answers = samples.filter(({ info }) => info.valid && info.topicQuery).slice(0, count - printed);
    printed += answers.length;
    await print(answers.map(({ data }) => JSON.stringify(toJson(data))));
    if (complete && !readers.some((reader) => reader.read({ topicQuery: true, maxSamples: 1 }).length > 0)) {
      judge(complete, writers);
      return { printed, isComplete: true };
    }
    await (samples.length > 0 ? nextTurn() : until(signal, news));
  }
  if (printed < count && !stopping.aborted) {
    const why = (error: Error): void => note(error.message);
    for (const query of queries) await query.waitForCompletion({ timeout: 0 }).catch(why);
  }
  return { printed, isComplete: printed === count };
}
