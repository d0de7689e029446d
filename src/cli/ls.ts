// `weft ls`: the participants and topics of a domain.
import type { Command } from 'commander';
import type { Participant } from '../index.js';
import { Survey, whyNoPeer, withParticipant, type RemoteReader, type RemoteWriter } from './domain.js';
import { seconds, withExamples, withNetworkOptions, type NetworkFlags } from './options.js';
import { note, print, quote, redraw, table } from './output.js';
import { pause, stopping } from './stop.js';

interface LsFlags extends NetworkFlags {
  json?: boolean;
  watch?: boolean;
  wait: number;
}

const REFRESH_PERIOD = 250;

/** Reliability, and the policies that bear on matching where they are not the default. */
function describeQos(endpoint: RemoteWriter | RemoteReader): string {
  const { reliability, durability, history, ownership, deadline, liveliness, partition } = endpoint.qos;
  const filter = 'contentFilter' in endpoint && endpoint.contentFilter;
  return [
    reliability.kind,
    durability.kind !== 'volatile' && durability.kind,
    history.kind === 'keepAll' ? 'keepAll' : history.depth > 1 && `keepLast ${history.depth}`,
    ownership.kind !== 'shared' && ownership.kind,
    deadline !== Infinity && `deadline ${deadline} ms`,
    liveliness.kind !== 'automatic' && liveliness.kind,
    partition.length > 0 && `partition ${partition.map(quote).join(' ')}`,
    filter && `filter ${quote(filter.expression)}`,
  ]
    .filter(Boolean)
    .join(', ');
}

function tables(survey: Survey): string[] {
  const participants = [...survey.participants.values()].sort((a, b) => a.key.localeCompare(b.key));
  if (participants.length === 0) return [];
  // Some vendors begin every GUID prefix of a host alike.
  const digits = [8, 16].find(
    (length) => new Set(participants.map(({ key }) => key.slice(0, length))).size === participants.length,
  );
  const short = (key: string): string => key.slice(0, digits);
  const peers = participants.map(({ key, name, vendor, addresses }) => [
    short(key),
    name ?? '-',
    vendor,
    addresses.slice(0, 2).join(' '),
  ]);
  const endpoints = survey
    .topics()
    .flatMap(({ name, writers, readers }) =>
      [...writers, ...readers].map((endpoint, index) => [
        name,
        endpoint.typeName,
        index < writers.length ? 'writer' : 'reader',
        short(endpoint.participantKey),
        describeQos(endpoint),
      ]),
    );
  return [
    ...table([['PARTICIPANT', 'NAME', 'VENDOR', 'ADDRESS'], ...peers]),
    '',
    ...(endpoints.length > 0
      ? table([['TOPIC', 'TYPE', 'ROLE', 'PARTICIPANT', 'QOS'], ...endpoints])
      : ['No topics.']),
  ];
}

/** Bytes and infinities take the forms that they have in samples. */
function jsonValue(_key: string, value: unknown): unknown {
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  return value === Infinity ? 'Infinity' : value;
}

function json(domainId: number, survey: Survey, indent?: number): string[] {
  const endpoint = ({ key, participantKey, topicName: _, ...rest }: RemoteWriter | RemoteReader): object => ({
    guid: key,
    participant: participantKey,
    ...rest,
  });
  const listing = {
    domainId,
    participants: [...survey.participants.values()].map(({ key, ...rest }) => ({ guidPrefix: key, ...rest })),
    topics: survey.topics().map(({ name, writers, readers }) => ({
      name,
      typeName: (writers[0] ?? readers[0]).typeName,
      writers: writers.map(endpoint),
      readers: readers.map(endpoint),
    })),
  };
  return JSON.stringify(listing, jsonValue, indent).split('\n');
}

async function watch({ domainId }: Participant, survey: Survey, flags: LsFlags): Promise<void> {
  let changed = true;
  const touch = (): void => void (changed = true);
  survey.watchers.add(touch);
  process.stdout.on('resize', touch);
  for (await survey.settle(); !stopping.aborted; await pause(REFRESH_PERIOD)) {
    if (!changed) continue;
    changed = false;
    if (flags.json) {
      await print(json(domainId, survey));
      continue;
    }
    const title = `Domain ${domainId}, last changed at ${new Date().toTimeString().slice(0, 8)}.`;
    const body = survey.participants.size > 0 ? tables(survey) : ['No participants.'];
    await (process.stdout.isTTY
      ? redraw([`${title} Ctrl-C ends.`, '', ...body])
      : print([title, '', ...body, '']));
  }
}

function ls(flags: LsFlags): Promise<void> {
  return withParticipant({ name: 'weft ls' }, flags, async (participant) => {
    const survey = await Survey.of(participant, flags.partition);
    if (flags.watch) return watch(participant, survey, flags);
    await survey.settle(flags.wait);
    await print(flags.json ? json(participant.domainId, survey, 2) : tables(survey));
    if (survey.participants.size === 0) note(await whyNoPeer(participant));
  });
}

export function addLs(program: Command): void {
  const command = program
    .command('ls')
    .description('list participants, topics, types and QoS')
    .option('--json', 'print JSON, with every policy')
    .option('-w, --watch', 'keep the list current; with --json, print a line for each change')
    .option('--wait <seconds>', 'how long to listen for peers', seconds, 1)
    .action(ls);
  withExamples(withNetworkOptions(command, 'all'), {
    'weft ls': 'domain 0 on this host',
    'weft ls --lan --domain 7 --watch': 'follow domain 7 on the local network',
    "weft ls --json | jq -r '.topics[].name'": 'only the names of topics',
  });
}
