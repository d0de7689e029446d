// `weft pub`: JSON lines to a topic. Input is read only as fast as reliable readers take it.
import { isDeepStrictEqual } from 'node:util';
import type { Command } from 'commander';
import { DdsError, typeSupport, type Topic, type Writer, type WriterQos } from '../index.js';
import { asUsageError, Survey, whyNobody, withParticipant } from './domain.js';
import { readLines, type Line } from './lines.js';
import { offerFor } from './offer.js';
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
import { counted, messageOf, note, quote, UsageError } from './output.js';
import { afterStopping, stopping, stoppingOrAfter, until } from './stop.js';
import { openTopic, typeFromIdl } from './types.js';

interface PubFlags extends NetworkFlags, TypeFlags {
  readers: number;
  timeout: number;
  storage?: string;
}

/** Milliseconds after which the command says what it waits for. */
const PATIENCE = 2000;
/** Ctrl-C reaches a whole pipeline. The lines that are then in the pipe get this long to go out. */
const PIPE_GRACE = 1000;

/** Runs `work`, and says `text` if that takes long. */
async function saying<T>(text: string, work: Promise<T>): Promise<T> {
  const timer = setTimeout(note, PATIENCE, text);
  return work.finally(() => clearTimeout(timer));
}

/** Until the writer has its readers, it is made anew whenever those that appear call for another QoS. */
async function matchedWriter(
  topic: Topic,
  survey: Survey,
  flags: PubFlags,
  signal: AbortSignal,
): Promise<Writer> {
  const { participant, name } = topic;
  const offer = (): WriterQos => offerFor(survey.readers(name), flags.partition);
  const create = (qos: WriterQos): Promise<Writer> => {
    if (qos.durability === 'persistent' && flags.storage === undefined) {
      throw new Error(
        `A reader on ${quote(name)} asks for persistent data, so nothing was published. Name a folder for it with --storage.`,
      );
    }
    return participant.createWriter(topic, { qos }).catch(asUsageError);
  };
  // Readers that run already should all get the first line, and not only the one that is found first.
  await survey.settle(0, signal);
  let offered = offer();
  let writer = await create(offered);
  for (let enoughSince = Infinity; !signal.aborted; await survey.news(20, signal)) {
    if (!isDeepStrictEqual(offered, offer())) {
      await writer.close({ timeout: 0 });
      writer = await create((offered = offer()));
    }
    if (writer.matchedSubscriptions.length < flags.readers) continue;
    enoughSince = Math.min(enoughSince, performance.now());
    const [{ nearMisses }] = (await participant.diagnose()).endpoints;
    if (!nearMisses.some(({ cause }) => cause === 'pending') || performance.now() - enoughSince > PATIENCE)
      break;
  }
  return writer;
}

async function tooFewReaders(writer: Writer, survey: Survey, flags: PubFlags): Promise<Error> {
  const { participant, name } = writer.topic;
  const { length } = writer.matchedSubscriptions;
  const [{ nearMisses }] = (await participant.diagnose()).endpoints;
  const why =
    nearMisses.find(({ cause }) => cause !== 'topic')?.reason ?? (await whyNobody(participant, survey, name));
  const found = length === 0 ? 'No reader' : `Only ${length} of ${flags.readers} readers`;
  return new Error(
    `${found} matched on ${quote(name)} within ${flags.timeout} s, so nothing was published. ${why}`,
  );
}

function parse({ text, problem }: Line): unknown {
  if (text === undefined) throw new Error(problem);
  try {
    return JSON.parse(text);
  } catch (error) {
    const hint = /^[{[]$/.test(text) ? ' Each sample must be on one line, as "jq -c" prints it.' : '';
    throw new Error(`It is not JSON (${messageOf(error)}).${hint}`, { cause: error });
  }
}

const isWritersFault = (error: unknown): boolean =>
  error instanceof DdsError && ['ERROR', 'ALREADY_DELETED'].includes(error.code);

/** Publishes each line that fits, and reports each one that does not. */
async function publish(
  writer: Writer,
  next: () => Promise<Line[] | undefined>,
  expectReaders: boolean,
): Promise<void> {
  const { fromJson } = typeSupport(writer.topic.type);
  const signal = process.stdin.isTTY ? stopping : afterStopping(PIPE_GRACE);
  let [total, bad, deserted] = [0, 0, false];
  for (let lines; !signal.aborted && (lines = await until(signal, next()));) {
    if (expectReaders && lines.length > 0 && deserted !== (writer.matchedSubscriptions.length === 0)) {
      deserted = !deserted;
      note(`From line ${lines[0].number} on there is ${deserted ? 'no reader' : 'a reader again'}.`);
    }
    for (const line of lines) {
      if (signal.aborted) break;
      total++;
      try {
        const sample = fromJson(parse(line));
        if (!writer.tryWrite(sample)) await until(signal, writer.write(sample));
      } catch (error) {
        if (isWritersFault(error)) throw error;
        bad++;
        note(`line ${line.number}: ${messageOf(error)}`);
      }
    }
  }
  // Closing waits only for a bounded time, which a slow reader may need more than.
  const acknowledged = until(stopping, writer.waitForAcknowledgments());
  await saying('Waiting for a slow reader to take the last samples. Ctrl-C gives up.', acknowledged);
  if (bad > 0)
    throw new Error(`${bad} of ${counted(total, 'line')} ${bad === 1 ? 'was' : 'were'} not published.`);
}

async function pub(name: string, flags: PubFlags, { args }: Command): Promise<void> {
  if (args.length > 1)
    throw new UsageError(
      `${quote(args[1])} is one argument too many. Samples come from standard input: echo '{"value":1}' | weft pub <topic>`,
    );
  const given = await typeFromIdl(flags);
  await withParticipant({ name: 'weft pub', storage: flags.storage }, flags, async (participant) => {
    const signal = stoppingOrAfter(flags.timeout);
    const survey = await Survey.of(participant, flags.partition);
    const input = readLines(process.stdin);
    const read = async (): Promise<Line[] | undefined> => (await input.next()).value;
    // The first lines are read ahead, as a clue to the type.
    const ahead = [read()];
    let first: string | undefined;
    ahead[0].then(
      (lines) => (first = lines?.at(0)?.text),
      () => {},
    );

    const prepare = async (): Promise<Writer | undefined> => {
      const topic = await openTopic(
        participant,
        survey,
        name,
        { given, typeName: flags.type, example: () => first },
        signal,
      );
      return topic && matchedWriter(topic, survey, flags, signal);
    };
    const awaited =
      flags.readers === 0
        ? 'the type of'
        : `${flags.readers === 1 ? 'a reader' : `${flags.readers} readers`} on`;
    const writer = await saying(`Waiting up to ${flags.timeout} s for ${awaited} ${quote(name)}.`, prepare());
    const ready = writer && writer.matchedSubscriptions.length >= flags.readers;
    if (!ready && stopping.aborted)
      return note('Stopped before there was a reader, so nothing was published.');
    if (!writer) {
      const why = await whyNobody(participant, survey, name);
      throw new Error(
        `No reader gave the type of ${quote(name)} within ${flags.timeout} s, so nothing was published. Start one, or give --idl and --type. ${why}`,
      );
    }
    if (!ready) throw await tooFewReaders(writer, survey, flags);
    if (process.stdin.isTTY) {
      const { create, toJson } = typeSupport(writer.topic.type);
      note(
        `Type one sample on each line, and Ctrl-D to end. For example: ${JSON.stringify(toJson(create())).slice(0, 1000)}`,
      );
    }
    await publish(writer, () => ahead.pop() ?? read(), flags.readers > 0);
  });
}

export function addPub(program: Command): void {
  const command = program
    .command('pub')
    .summary('publish JSON lines from standard input')
    .description(
      'Publish each line of standard input, a sample in JSON. The type and the QoS are learned from the readers. ' +
        'A bad line is reported and skipped, and makes the exit status 1.',
    )
    .argument('<topic>', "the topic's name", topicName)
    .option('-r, --readers <n>', 'readers to wait for before the first line; 0 does not wait', integer(0), 1)
    .option('-t, --timeout <seconds>', 'how long to wait for the type and the readers', seconds, 10)
    .option('--storage <folder>', 'where to keep the samples if a reader asks for persistent data')
    .allowExcessArguments()
    .action(pub);
  withExamples(withNetworkOptions(withTypeOptions(command), "the readers'"), {
    [`echo '{"sensor":"boiler","seq":1,"value":71.5}' | weft pub readings`]: 'one sample',
    'weft pub readings --idl demo.idl --type demo::Reading < saved.jsonl': 'replay a file',
    'weft sub readings | weft pub archive': 'copy a topic, losing nothing',
  });
}
