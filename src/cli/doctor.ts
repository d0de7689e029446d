// `weft doctor`: why endpoints do not match, and what the host allows. It makes no writer or reader itself.
import type { Command } from 'commander';
import { createParticipant, domainsInUse, type Diagnosis, type Participant } from '../index.js';
import { Survey, whatWasTried, withParticipant } from './domain.js';
import { checkSharedMemory, checkSocketBuffers, type Finding } from './host-checks.js';
import {
  MAX_DOMAIN,
  seconds,
  topicName,
  withExamples,
  withNetworkOptions,
  type NetworkFlags,
} from './options.js';
import { counted, FAILURE, hanging, print, quote } from './output.js';
import { stopping } from './stop.js';
import { checkTopic, nameOf, type TopicUse } from './topic-checks.js';

interface DoctorFlags extends NetworkFlags {
  wait: number;
}

const NAME = 'weft doctor';
const MAX_LISTED = 8;

/** Two to either side, the default, and the one that ROS 2 is told to use. */
function neighboursOf(domain: number): number[] {
  const near = [domain - 1, domain + 1, domain - 2, domain + 2, 0, Number(process.env.ROS_DOMAIN_ID)];
  return [...new Set(near)].filter(
    (id) => Number.isInteger(id) && id >= 0 && id <= MAX_DOMAIN && id !== domain,
  );
}

/** What another domain has on loopback, whatever the flags or the environment say of the scope. */
async function probe(domainId: number, topic: string | undefined, flags: DoctorFlags): Promise<Finding[]> {
  const participant = await createParticipant({
    domainId,
    discovery: { domainTag: flags.domainTag },
    name: NAME,
    scope: 'host',
    security: false,
    sharedMemory: false,
    log: () => {},
  }).catch(() => undefined);
  if (!participant) return [];
  try {
    const survey = await Survey.of(participant);
    await survey.settle(flags.wait);
    const peers = [...survey.participants.values()].filter(({ name }) => name !== NAME);
    const remedy = `Participants meet only within one domain: give all the same domainId, or look there with --domain ${domainId}.`;
    if (topic !== undefined && survey.endpoints(topic).length > 0) {
      const ends = `${counted(survey.writers(topic).length, 'writer')} and ${counted(survey.readers(topic).length, 'reader')}`;
      return [{ level: 'problem', text: `Domain ${domainId} has ${ends} on ${quote(topic)}. ${remedy}` }];
    }
    return peers.length > 0
      ? [{ level: 'note', text: `Domain ${domainId} has ${counted(peers.length, 'participant')}. ${remedy}` }]
      : [];
  } finally {
    await participant.close();
  }
}

/** Where the missing peer may be: in another domain, or beyond the scope. */
async function lookElsewhere(
  { scope, peers }: Diagnosis,
  topic: string | undefined,
  flags: DoctorFlags,
  busy: number[],
): Promise<Finding[]> {
  const near = neighboursOf(flags.domain);
  const findings = (await Promise.all(near.map((id) => probe(id, topic, flags)))).flat();
  const far = busy.filter((id) => id !== flags.domain && !near.includes(id)).slice(0, MAX_LISTED);
  if (far.length > 0)
    findings.push({
      level: 'note',
      text: `Programs on this host have the ports of domain ${far.join(', ')} open. Try --domain ${far[0]}.`,
    });
  if (findings.length === 0)
    findings.push({
      level: 'ok',
      text: `Nobody is in domain ${near.sort((a, b) => a - b).join(', ')} on this host.`,
    });
  if (peers.length === 0 && busy.includes(flags.domain)) {
    const text = `A program on this host has the ports of domain ${flags.domain} open, but did not answer. If it ignores loopback, try --lan, and give your participants scope: 'lan'. If its domain tag differs, try --domain-tag, and give them the same discovery.domainTag.`;
    findings.push({ level: 'warning', text });
  }
  const text =
    scope === 'host' && !flags.peer
      ? "The scope is this host, so other hosts and containers are not seen. Add --lan, or --peer <address>. Their programs and yours need scope: 'lan' (WEFT_SCOPE=lan) or peers as well."
      : `A Weft peer on another host is seen only if it has scope: 'lan' (WEFT_SCOPE=lan) or peers too. Let UDP ports ${7400 + 250 * flags.domain} to ${7649 + 250 * flags.domain} through firewalls. Where multicast does not pass, use --peer <address>.`;
  return [...findings, { level: 'note', text }];
}

function checkSecurity({ securityProblems }: Diagnosis): Finding[] {
  return securityProblems.slice(0, MAX_LISTED).map(({ guidPrefix, name, cause, reason }) => ({
    level: cause === 'pending' ? 'warning' : 'problem',
    text: `Participant ${name === undefined ? guidPrefix : quote(name)}: ${reason}`,
  }));
}

function checkPeers(diagnosis: Diagnosis, survey: Survey): Finding[] {
  const { peers, whyNoSharedMemory } = diagnosis;
  if (peers.length === 0 && diagnosis.securityProblems.length > 0) return [];
  if (peers.length === 0)
    return [
      { level: 'problem', text: 'No other participant was found. Check that the peer is running.' },
      { level: 'detail', text: whatWasTried(diagnosis) },
    ];
  const names = peers.slice(0, MAX_LISTED).map(({ guidPrefix }) => nameOf(survey, guidPrefix));
  const overUdp = peers.filter(
    (peer) => !whyNoSharedMemory && peer.vendor === 'Weft' && peer.whyNoSharedMemory,
  );
  return [
    {
      level: 'ok',
      text: `${counted(peers.length, 'participant')}: ${names.join(', ')}${peers.length > MAX_LISTED ? ', …' : '.'}`,
    },
    ...overUdp.slice(0, MAX_LISTED).map((peer): Finding => ({
      level: 'note',
      text: `${nameOf(survey, peer.guidPrefix)} is reached over UDP. ${peer.whyNoSharedMemory}`,
    })),
  ];
}

async function examine(
  participant: Participant,
  topic: string | undefined,
  flags: DoctorFlags,
  busy: number[],
): Promise<void> {
  let problems = 0;
  const section = (title: string, findings: Finding[]): Promise<void> => {
    problems += findings.filter(({ level }) => level === 'problem').length;
    const lines = findings.flatMap(({ level, text }) =>
      hanging(level === 'detail' ? `${' '.repeat(11)}- ` : `  ${level.padEnd(9)}`, text),
    );
    return print([title, ...lines, '']);
  };
  const survey = await Survey.of(participant, flags.partition);
  await survey.settle(flags.wait);
  if (stopping.aborted) return;
  const diagnosis = await participant.diagnose();
  const named = topic !== undefined;
  const uses: TopicUse[] = named
    ? [{ name: topic, writers: survey.writers(topic), readers: survey.readers(topic) }]
    : survey.topics();

  await section('This host', [
    checkSharedMemory(diagnosis.whyNoSharedMemory),
    ...(await checkSocketBuffers()),
  ]);
  await section(`Domain ${flags.domain}, scope ${diagnosis.scope}`, checkPeers(diagnosis, survey));
  if (diagnosis.securityProblems.length > 0) await section('Security', checkSecurity(diagnosis));
  for (const use of uses) {
    const title = `Topic ${quote(use.name)}: ${counted(use.writers.length, 'writer')}, ${counted(use.readers.length, 'reader')}`;
    await section(title, await checkTopic(participant, survey, use, named));
  }
  const complete = uses.filter(({ writers, readers }) => writers.length > 0 && readers.length > 0);
  if (complete.length === 0) await section('Elsewhere', await lookElsewhere(diagnosis, topic, flags, busy));
  await print([problems === 0 ? 'No problem found.' : `${counted(problems, 'problem')} found.`]);
  if (problems > 0) process.exitCode = FAILURE;
}

async function doctor(topic: string | undefined, flags: DoctorFlags): Promise<void> {
  // Before the doctor's own participant opens any.
  const busy = await domainsInUse();
  return withParticipant({ name: NAME }, flags, (participant) => examine(participant, topic, flags, busy));
}

export function addDoctor(program: Command): void {
  const command = program
    .command('doctor')
    .summary('explain why endpoints do not match, and check the host')
    .description(
      'Explain why running writers and readers do not match, and check what this host allows. The exit status is 1 if there is a problem.',
    )
    .argument('[topic]', 'look at this topic only', topicName)
    .option('--wait <seconds>', 'how long to listen for peers', seconds, 1)
    .action(doctor);
  withExamples(withNetworkOptions(command, 'all'), {
    'weft doctor': 'the host, and every topic of domain 0',
    'weft doctor readings --lan': 'one topic, across the local network',
  });
}
