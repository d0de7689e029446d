// `weft sub`: a topic as JSON lines.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Option, type Command } from 'commander';
import { typeSupport, type Participant, type Topic, type TopicDescription } from '../index.js';
import { asUsageError, Survey, whyNobody, withParticipant } from './domain.js';
import { printHistory } from './history.js';
import {
  integer,
  seconds,
  topicName,
  withExamples,
  withNetworkOptions,
  withTypeOptions,
  type NetworkFlags,
  type TypeFlags,
} from './options.js';
import { counted, note, print, quote, UsageError } from './output.js';
import { pause, stopping, stoppingOrAfter, until } from './stop.js';
import { isPattern, subPattern } from './sub-pattern.js';
import { tapOf } from './tap.js';
import { openTopic, typeFromIdl } from './types.js';

interface SubFlags extends NetworkFlags, TypeFlags {
  count?: number;
  timeout?: number;
  filter?: string;
  history?: string;
  bestEffort?: boolean;
  headers?: boolean;
}

const BATCH = 512;
/** All that a reader can hold. */
const LAST_BATCH = 16_384;
/** Milliseconds without a writer after which the command says what it waits for. */
const PATIENCE = 2000;

function filtered(topic: Topic, expression: string | undefined): TopicDescription {
  if (expression === undefined) return topic;
  try {
    return topic.participant.createContentFilteredTopic(`weft sub ${process.pid}`, topic, expression);
  } catch (error) {
    return asUsageError(error);
  }
}

/** Takes only as fast as standard output accepts, which passes a slow consumer's pace on to the writers. */
async function printSamples(
  tap: ReturnType<typeof tapOf>,
  topic: Topic,
  { count = Infinity, headers }: SubFlags,
  signal: AbortSignal,
): Promise<number> {
  const { toJson } = typeSupport(topic.type);
  let printed = 0;
  for (let last = false; !last && printed < count;) {
    // What has been acknowledged by the end is still printed.
    last = signal.aborted;
    const news = new Promise<void>((resolve) => (tap.onNews = resolve));
    if (!last) await tap.update();
    const batch = tap.take(last ? LAST_BATCH : BATCH, last)?.slice(0, count - printed);
    if (batch) {
      printed += batch.length;
      await print(
        batch.map(({ data, info }) =>
          JSON.stringify(headers ? { data: toJson(data), headers: info.headers } : toJson(data)),
        ),
      );
      await nextTurn();
    } else await until(signal, news);
  }
  return printed;
}

async function whySilent(
  participant: Participant,
  survey: Survey,
  name: string,
  flags: SubFlags,
): Promise<string> {
  const { endpoints } = await participant.diagnose();
  if (endpoints.some(({ matches }) => matches.length > 0))
    return `Its writers wrote nothing more${flags.filter ? ' that passes the filter' : ''}.`;
  const miss = endpoints.flatMap(({ nearMisses }) => nearMisses).find(({ cause }) => cause !== 'topic');
  if (miss) return miss.reason;
  const where = flags.partition ? ` in partition ${flags.partition.map(quote).join(' or ')}` : '';
  return `It has no writer${where}. ${await whyNobody(participant, survey, name)}`;
}

async function subHistory(
  topic: Topic,
  survey: Survey,
  flags: SubFlags & { history: string },
  signal: AbortSignal,
): Promise<void> {
  const { name, participant } = topic;
  await survey.settle(0, signal);
  const writers = survey.writers(name);
  const { printed, isComplete } = await printHistory(topic, writers, flags, signal);
  if (stopping.aborted) return;
  if (!isComplete)
    throw new Error(`The history of ${quote(name)} was not complete within ${flags.timeout} s.`);
  if (printed === 0 && writers.every(({ qos }) => qos.durability.kind === 'volatile')) {
    const why = writers.length > 0 ? 'Its writers are volatile.' : await whyNobody(participant, survey, name);
    throw new Error(`No history of ${quote(name)} was found. ${why}`);
  }
  if (printed < (flags.count ?? 0))
    throw new Error(`Only ${printed} of ${flags.count} samples in the history of ${quote(name)} pass.`);
}

async function sub(name: string, flags: SubFlags): Promise<void> {
  const unfit = isPattern(name) && ['filter', 'history'].find((option) => option in flags);
  if (unfit) throw new UsageError(`--${unfit} needs one topic, but ${quote(name)} is a pattern.`);
  if (isPattern(name) && flags.type !== undefined && flags.idl === undefined)
    throw new UsageError('With a pattern, --type chooses among the types of an IDL file. Add --idl.');
  const given = await typeFromIdl(flags);
  await withParticipant({ name: 'weft sub' }, flags, async (participant) => {
    const { count, timeout } = flags;
    const signal = stoppingOrAfter(timeout);
    if (isPattern(name)) {
      if (given) participant.registerType(given);
      return subPattern(participant, name, flags, signal);
    }
    const survey = await Survey.of(participant, flags.partition);
    let seen = false;
    survey.watchers.add(() => (seen ||= survey.writers(name).length > 0));
    void pause(PATIENCE, signal)
      .then(async () => {
        if (signal.aborted || seen || survey.writers(name).length > 0) return;
        note(`Waiting for a writer on ${quote(name)}. ${await whyNobody(participant, survey, name)}`);
      })
      .catch(() => {});

    const topic = await openTopic(participant, survey, name, { given, typeName: flags.type }, signal);
    const { history } = flags;
    if (topic && history !== undefined) return subHistory(topic, survey, { ...flags, history }, signal);
    let printed = 0;
    if (topic) {
      const tap = tapOf(filtered(topic, flags.filter), name, survey, flags);
      // A reader that is made before its writers are known may not suit them, which they would report.
      if (survey.writers(name).length === 0) await survey.settle(0, signal);
      printed = await printSamples(tap, topic, flags, signal);
      if (tap.lost > 0) note(`${counted(tap.lost, 'sample')} lost in all.`);
    }
    if (stopping.aborted || printed >= (count ?? 1)) return;
    const got = printed === 0 ? 'No sample' : `Only ${printed} of ${count} samples`;
    throw new Error(
      `${got} arrived on ${quote(name)} within ${timeout} s. ${await whySilent(participant, survey, name, flags)}`,
    );
  });
}

export function addSub(program: Command): void {
  const command = program
    .command('sub')
    .summary('print the samples of a topic as JSON lines')
    .description(
      "Print each sample's data as one line of JSON. The type and the QoS are learned from the writers.",
    )
    .argument('<topic>', "the topic's name, or a pattern with * or ?", topicName)
    .option('-n, --count <n>', 'end after this many samples', integer(1))
    .option(
      '-t, --timeout <seconds>',
      'end after this time; a failure if no sample, or fewer than --count, arrived',
      seconds,
    )
    .option('-f, --filter <sql>', 'print only the samples that pass this expression')
    .addOption(
      new Option(
        '--history <sql>',
        "print what passes this expression of the writers' histories, and end",
      ).conflicts(['filter', 'headers']),
    )
    .option('--best-effort', 'never make a writer wait, at the price of losing samples')
    .option('--headers', 'print { data, headers } in place of the data')
    .action(sub);
  withExamples(withNetworkOptions(withTypeOptions(command), 'all'), {
    'weft sub readings': 'until Ctrl-C',
    "weft sub 'plant/*'": 'every topic that fits, now or later',
    'weft sub readings --count 1 --timeout 5': 'one sample, or exit status 1',
    [`weft sub readings --filter "value > 70 AND sensor = 'boiler'"`]: 'only some samples',
    'weft sub readings --history "value > 70"': 'what durable writers have written before',
    'weft sub readings --idl demo.idl --type demo::Reading': 'for writers that do not describe their type',
  });
}
