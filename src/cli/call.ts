// `weft call`: one request to a service, whose types are learned from its server.
import type { Command } from 'commander';
import { typeSupport, type Participant, type Topic } from '../index.js';
import { createClient, defineService } from '../services/rpc/index.js';
import { asUsageError, Survey, whyNobody, withParticipant } from './domain.js';
import { seconds, topicName, withExamples, withNetworkOptions, type NetworkFlags } from './options.js';
import { messageOf, note, print, quote, UsageError } from './output.js';
import { stopping, stoppingOrAfter } from './stop.js';

interface CallFlags extends NetworkFlags {
  timeout: number;
  header?: string[];
}

const SUFFIX = '_Request';

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new UsageError(`The request is not JSON (${messageOf(error)}). Put it in single quotes.`);
  }
}

function parseHeader(text: string): [string, string] {
  const at = text.indexOf('=');
  if (at < 1) throw new UsageError(`The header ${quote(text)} is not of the form name=value.`);
  return [text.slice(0, at), text.slice(at + 1)];
}

/** The two topics, and the partitions of a server. Nothing if the signal aborts first. */
async function findService(
  participant: Participant,
  survey: Survey,
  name: string,
  signal: AbortSignal,
): Promise<{ request: Topic; reply: Topic; partition: string[] } | undefined> {
  const [requests, replies] = [name + SUFFIX, `${name}_Reply`];
  for (; !signal.aborted; await survey.news(1000, signal)) {
    const repliers = new Set(survey.writers(replies).map(({ participantKey }) => participantKey));
    const server = survey.readers(requests).find(({ participantKey }) => repliers.has(participantKey));
    if (!server) continue;
    const [request, reply] = await Promise.all(
      [requests, replies].map((topic) => participant.findTopic(topic, { signal })),
    );
    return { request, reply, partition: [...server.qos.partition] };
  }
  return undefined;
}

async function whyNoServer(participant: Participant, survey: Survey, name: string): Promise<string> {
  const topics = new Set(survey.readers().map((reader) => reader.topicName));
  const services = [...topics].filter((topic) => topic.endsWith(SUFFIX) && topic !== name + SUFFIX).sort();
  if (services.length === 0) return whyNobody(participant, survey, name + SUFFIX);
  return `There are ${services
    .slice(0, 20)
    .map((topic) => quote(topic.slice(0, -SUFFIX.length)))
    .join(', ')}.`;
}

async function call(name: string, text: string | undefined, flags: CallFlags): Promise<void> {
  const json = text === undefined ? undefined : parseJson(text);
  const headers = Object.fromEntries((flags.header ?? []).map(parseHeader));
  await withParticipant({ name: 'weft call' }, flags, async (participant) => {
    const searching = stoppingOrAfter(flags.timeout);
    const survey = await Survey.of(participant, flags.partition);
    const found = await findService(participant, survey, name, searching).catch((error: unknown) => {
      if (!searching.aborted) throw error;
    });
    if (stopping.aborted) return note('Stopped before there was a server, so nothing was called.');
    if (!found) {
      const why = await whyNoServer(participant, survey, name);
      throw new Error(`No server of ${quote(name)} was found within ${flags.timeout} s. ${why}`);
    }
    const { request, reply, partition } = found;
    const { create, fromJson, toJson } = typeSupport(request.type);
    let sample: unknown;
    try {
      sample = json === undefined ? create() : fromJson(json);
    } catch (error) {
      throw new UsageError(
        `${messageOf(error)} For example: ${JSON.stringify(toJson(create())).slice(0, 1000)}`,
      );
    }
    const names = { requestTypeName: request.typeName, replyTypeName: reply.typeName };
    const service = defineService(name, request.type, reply.type, names);
    await using client = await createClient(participant, service, {
      partition: flags.partition ?? partition,
    });
    await printReplies(client.stream(sample, { headers, signal: stopping }), reply, flags.timeout).catch(
      asUsageError,
    );
  });
}

/** The time counts for each reply, so that a stream may go on for as long as it has something to say. */
async function printReplies(
  replies: AsyncIterator<unknown, undefined>,
  topic: Topic,
  timeout: number,
): Promise<void> {
  const { toJson } = typeSupport(topic.type);
  for (;;) {
    let isLate = false;
    const timer = setTimeout(() => ((isLate = true), replies.return?.()), timeout * 1000);
    const next = await replies.next().catch((error: unknown) => {
      if (!stopping.aborted) throw error;
    });
    clearTimeout(timer);
    if (isLate) throw new Error(`No reply came within ${timeout} s. The call may have run.`);
    if (!next || next.done) return;
    await print([JSON.stringify(toJson(next.value))]);
  }
}

export function addCall(program: Command): void {
  const command = program
    .command('call')
    .summary('send one request to a service')
    .description(
      'Send one request to a service, and print each reply as a line of JSON. The types are learned from the server.',
    )
    .argument('<service>', "the service's name", topicName)
    .argument('[json]', "the request (default: every member's default)")
    .option('-t, --timeout <seconds>', 'how long to wait for a server, and then for each reply', seconds, 10)
    .option(
      '-H, --header <name=value>',
      'a header for the handler; repeatable',
      (value, earlier: string[] = []) => [...earlier, value],
    )
    .action(call);
  withExamples(withNetworkOptions(command, "the server's"), {
    [`weft call math/add '{"a":1,"b":2}'`]: 'one request',
    'weft call logs/follow | head': 'the first replies of a stream',
  });
}
