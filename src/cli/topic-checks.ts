// Why the writers and readers of a topic, all in other processes, do not meet.
import { networkInterfaces } from 'node:os';
import type { Participant, TopicDiagnosis } from '../index.js';
import type { RemoteReader, RemoteWriter, Survey } from './domain.js';
import type { Finding } from './host-checks.js';
import { counted, quote } from './output.js';

export interface TopicUse {
  name: string;
  writers: RemoteWriter[];
  readers: RemoteReader[];
}

const MAX_SHOWN = 10;
/** What `diagnoseTopic` looks at, at most. */
const MAX_PAIRS = 1024;

const hostOf = (address: string): string => address.replace(/:\d+$/, '').replace(/^\[|\]$/g, '');
const unnumbered = (name: string): string => name.replace(/\d+/g, '0');
const isLoopback = (host: string): boolean => host.startsWith('127.') || host === '::1';

export function nameOf(survey: Survey, guid: string): string {
  const peer = survey.participants.get(guid.slice(0, 24));
  return `${guid.slice(0, 8)} (${peer?.name === undefined ? (peer?.vendor ?? 'gone') : quote(peer.name)})`;
}

/** The doctor can see both ends of a pair that cannot see each other. */
function whyOutOfReach(survey: Survey, own: Set<string>, guids: string[]): string | undefined {
  const hosts = guids.map((guid) => survey.participants.get(guid.slice(0, 24))?.addresses.map(hostOf) ?? []);
  const confined = hosts.findIndex((list) => list.length > 0 && list.every(isLoopback));
  const beyond = hosts.map((list) => list.filter((host) => !isLoopback(host)));
  const outside = beyond.findIndex((list) => list.length > 0 && !list.some((host) => own.has(host)));
  if (confined < 0 || outside < 0) return undefined;
  return (
    `Participant ${nameOf(survey, guids[confined])} stays on loopback, but ${nameOf(survey, guids[outside])} is at ${beyond[outside][0]}. ` +
    "Give the first scope: 'lan', or run it with WEFT_SCOPE=lan."
  );
}

function checkPairs(survey: Survey, pairs: TopicDiagnosis['pairs']): Finding[] {
  const own = new Set(
    Object.values(networkInterfaces()).flatMap((list = []) => list.map(({ address }) => address)),
  );
  const judged = pairs.map(({ writer, reader, obstacles }) => {
    const reason = whyOutOfReach(survey, own, [writer, reader]);
    return { writer, reader, obstacles: [...(reason ? [{ cause: 'scope', reason }] : []), ...obstacles] };
  });
  const good = judged.filter(({ obstacles }) => obstacles.length === 0);
  const served = new Set(good.flatMap(({ writer, reader }) => [writer, reader]));
  // Partitions are there to keep endpoints apart. That is no fault when each has a partner in its own.
  const bad = judged.filter(
    ({ writer, reader, obstacles }) =>
      obstacles.length > 0 &&
      !(served.has(writer) && served.has(reader) && obstacles.some(({ cause }) => cause === 'partition')),
  );
  const findings = bad.slice(0, MAX_SHOWN).flatMap(({ writer, reader, obstacles }) => [
    {
      level: 'problem',
      text: `The writer of ${nameOf(survey, writer)} does not reach the reader of ${nameOf(survey, reader)}.`,
    } as const,
    ...obstacles.map(
      ({ cause, reason }) =>
        ({ level: 'detail', text: `${cause === 'qos' ? 'QoS' : cause}: ${reason}` }) as const,
    ),
  ]);
  const summary: Finding[] = [];
  if (bad.length > MAX_SHOWN)
    summary.push({ level: 'problem', text: `Not shown: ${counted(bad.length - MAX_SHOWN, 'more pair')}.` });
  if (good.length > 0)
    summary.push({
      level: 'ok',
      text: `${counted(good.length, 'pair')} of writer and reader ${good.length === 1 ? 'matches' : 'match'}.`,
    });
  return [...findings, ...summary];
}

/** `named` says that the user asked about this topic, and so expects it to have both ends. */
export async function checkTopic(
  participant: Participant,
  survey: Survey,
  { name, writers, readers }: TopicUse,
  named: boolean,
): Promise<Finding[]> {
  const { pairs, similarTopics } = await participant.diagnoseTopic(name);
  if (writers.length > 0 && readers.length > 0) {
    const shown = new Set([...writers, ...readers].map(({ key }) => key));
    const findings = checkPairs(
      survey,
      pairs.filter(({ writer, reader }) => shown.has(writer) || shown.has(reader)),
    );
    if (pairs.length === MAX_PAIRS)
      findings.push({ level: 'note', text: `Only the first ${MAX_PAIRS} pairs were checked.` });
    return findings;
  }
  const lacking = writers.length > 0 ? 'reader' : readers.length > 0 ? 'writer' : 'writer or reader';
  const findings: Finding[] = [{ level: named ? 'problem' : 'note', text: `It has no ${lacking}.` }];
  for (const similar of similarTopics.slice(0, MAX_SHOWN)) {
    const has = { writer: survey.writers(similar).length > 0, reader: survey.readers(similar).length > 0 };
    const role = (['writer', 'reader'] as const).find((kind) => has[kind] && lacking.includes(kind));
    // Numbered topics look alike, so they are suspected only when the user asks.
    if (!role || (!named && unnumbered(similar) === unnumbered(name))) continue;
    const text = `A ${role} is on ${quote(similar)}, not ${quote(name)}. Topic names must be equal: change one of them.`;
    findings.push({ level: named ? 'problem' : 'warning', text });
  }
  // With --partition, the other end may be outside of it.
  return pairs.length > 0 ? [...findings, ...checkPairs(survey, pairs)] : findings;
}
