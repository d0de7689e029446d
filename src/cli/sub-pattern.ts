// `weft sub` for a pattern: the samples of all topics that fit it.
import { typeSupport, type Participant, type PatternSample, type Type, type TypeSupport } from '../index.js';
import { asUsageError, Survey, whyNoPeer } from './domain.js';
import { counted, note, print, quote } from './output.js';
import { stopping, until } from './stop.js';
import { qosOf, type TapOptions } from './tap.js';

export const isPattern = (name: string): boolean => /[*?]/.test(name);

const supports = new WeakMap<Type, TypeSupport<unknown>>();

function lineOf({ topicName, type, data, info: { headers } }: PatternSample): string {
  if (!supports.has(type)) supports.set(type, typeSupport(type));
  return JSON.stringify({ topicName, data: supports.get(type)?.toJson(data), headers });
}

export async function subPattern(
  participant: Participant,
  pattern: string,
  flags: TapOptions & { count?: number; timeout?: number },
  signal: AbortSignal,
): Promise<void> {
  const { count, timeout } = flags;
  const survey = await Survey.of(participant);
  const reader = await participant.createPatternReader(pattern, { qos: qosOf(flags) }).catch(asUsageError);
  let printed = 0;
  const printAll = async (): Promise<void> => {
    for await (const sample of reader) {
      const isLast = ++printed === count;
      await print([lineOf(sample)]);
      if (isLast) return;
    }
  };
  await until(signal, printAll());
  const { lost, topicNames } = reader;
  await reader.close();
  if (lost > 0) note(`${counted(lost, 'sample')} lost in all.`);
  if (stopping.aborted || printed >= (count ?? 1)) return;
  const got = printed === 0 ? 'No sample' : `Only ${printed} of ${count} samples`;
  const why =
    survey.participants.size === 0
      ? await whyNoPeer(participant)
      : `It read ${counted(topicNames.length, 'topic')}. "weft ls" shows them all.`;
  throw new Error(`${got} arrived on ${quote(pattern)} within ${timeout} s. ${why}`);
}
