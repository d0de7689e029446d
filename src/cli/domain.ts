// The command's participant, and its view of the others.
import {
  createParticipant,
  DdsError,
  type Diagnosis,
  type Participant,
  type ParticipantBuiltinTopicData,
  type ParticipantOptions,
  type PublicationBuiltinTopicData,
  type Reader,
  type SubscriptionBuiltinTopicData,
} from '../index.js';
import type { NetworkFlags } from './options.js';
import { note, quote, UsageError } from './output.js';
import { sharePartition } from './partitions.js';
import { pause, stopOnSignals, stopping, until } from './stop.js';

export type RemoteWriter = PublicationBuiltinTopicData;
export type RemoteReader = SubscriptionBuiltinTopicData;

/** Discovery has no end, so it counts as done after this many milliseconds without news. */
const QUIET = 200;
const STEP = 25;
/** How much longer than asked a domain that never falls quiet is listened to. */
const MAX_OVERTIME = 2000;
const MAX_ADDRESSES = 8;

/** Blames the command line for a value that the library refuses. */
export function asUsageError(error: unknown): never {
  throw error instanceof DdsError && error.code === 'BAD_PARAMETER' ? new UsageError(error.message) : error;
}

/** Runs a command in a domain, and leaves it properly however the command ends. */
export async function withParticipant(
  options: ParticipantOptions,
  { domain, domainTag, lan, peer }: NetworkFlags,
  body: (participant: Participant) => Promise<void>,
): Promise<void> {
  stopOnSignals();
  const participant = await createParticipant({
    ...options,
    domainId: domain,
    discovery: { domainTag },
    scope: lan ? 'lan' : undefined,
    peers: peer,
    log: ({ message }) => note(message),
  }).catch(asUsageError);
  const failed = new Promise<never>((_, reject) => participant.on('error', reject));
  try {
    await Promise.race([body(participant), failed]);
  } finally {
    const { unacknowledged } = await participant.close();
    if (unacknowledged.length > 0 && !stopping.aborted) process.exitCode = 1;
  }
}

/** The other participants of a domain and their endpoints, kept current. */
export class Survey {
  readonly participants = new Map<string, ParticipantBuiltinTopicData>();
  readonly watchers = new Set<() => void>();
  readonly #writers = new Map<string, RemoteWriter>();
  readonly #readers = new Map<string, RemoteReader>();
  readonly #partition: string[] | undefined;
  readonly #started = performance.now();
  #lastNews = this.#started;

  private constructor(partition: string[] | undefined) {
    this.#partition = partition;
  }

  /** With `partition`, endpoints outside of it are passed over. */
  static async of(participant: Participant, partition?: string[]): Promise<Survey> {
    const survey = new Survey(partition);
    survey.#follow(await participant.builtinReader('DCPSParticipant'), survey.participants);
    survey.#follow(await participant.builtinReader('DCPSPublication'), survey.#writers);
    survey.#follow(await participant.builtinReader('DCPSSubscription'), survey.#readers);
    return survey;
  }

  #follow<T extends { key: string }>(reader: Reader<T, { key: string }>, known: Map<string, T>): void {
    const update = (): void => {
      for (const { data, info } of reader.take()) {
        if (info.instanceState === 'alive') known.set(data.key, data);
        else known.delete(data.key);
      }
      this.#lastNews = performance.now();
      for (const watcher of [...this.watchers]) watcher();
    };
    reader.on('dataAvailable', update);
    update();
  }

  #select<T extends RemoteWriter | RemoteReader>(known: Map<string, T>, topic: string | undefined): T[] {
    const partition = this.#partition;
    return [...known.values()].filter(
      ({ topicName, qos }) =>
        (topic === undefined || topicName === topic) &&
        (!partition || sharePartition(partition, qos.partition)),
    );
  }

  writers(topic?: string): RemoteWriter[] {
    return this.#select(this.#writers, topic);
  }

  readers(topic?: string): RemoteReader[] {
    return this.#select(this.#readers, topic);
  }

  endpoints(topic?: string): (RemoteWriter | RemoteReader)[] {
    return [...this.writers(topic), ...this.readers(topic)];
  }

  /** The writers and readers of each topic, in the order of the names. */
  topics(): { name: string; writers: RemoteWriter[]; readers: RemoteReader[] }[] {
    const names = [...new Set(this.endpoints().map(({ topicName }) => topicName))].sort();
    const topics = new Map(
      names.map((name) => [name, { name, writers: [] as RemoteWriter[], readers: [] as RemoteReader[] }]),
    );
    for (const writer of this.writers()) topics.get(writer.topicName)?.writers.push(writer);
    for (const reader of this.readers()) topics.get(reader.topicName)?.readers.push(reader);
    return [...topics.values()];
  }

  /** Resolves at the next change, and at the latest after `milliseconds` or with the signal. */
  async news(milliseconds: number, signal = stopping): Promise<void> {
    let wake!: () => void;
    const woken = new Promise<void>((resolve) => (wake = resolve));
    const timer = setTimeout(wake, milliseconds);
    this.watchers.add(wake);
    await until(signal, woken);
    this.watchers.delete(wake);
    clearTimeout(timer);
  }

  /** Resolves once the survey is `seconds` old and discovery has fallen quiet. */
  async settle(seconds = 0, signal = stopping): Promise<void> {
    const earliest = this.#started + seconds * 1000;
    const latest = Math.max(earliest, performance.now()) + MAX_OVERTIME;
    for (let patientUntil = 0; !signal.aborted;) {
      const left =
        Math.min(latest, Math.max(earliest, patientUntil, this.#lastNews + QUIET)) - performance.now();
      if (left <= 0) return;
      const before = performance.now();
      await pause(Math.min(left, STEP), signal);
      // On a host that is too busy to keep time, silence says little: peers are as late as this process.
      const late = performance.now() - before - STEP;
      if (late > STEP) patientUntil = performance.now() + QUIET + 4 * late;
    }
  }
}

/** Why a topic may have no peer, and what to try. */
export async function whyNobody(participant: Participant, survey: Survey, topic: string): Promise<string> {
  if (survey.participants.size === 0) return whyNoPeer(participant);
  const [similar] = (await participant.diagnoseTopic(topic)).similarTopics;
  return similar
    ? `Did you mean ${JSON.stringify(similar)}?`
    : '"weft ls" shows the topics, and "weft doctor" looks further.';
}

export async function whyNoPeer(participant: Participant): Promise<string> {
  const diagnosis = await participant.diagnose();
  const others = diagnosis.scope === 'host' ? '--lan for other hosts' : '--peer where multicast fails';
  return `No participant was found in domain ${diagnosis.domainId}. ${whatWasTried(diagnosis)} Try --domain, --domain-tag, ${others}, or "weft doctor".`;
}

export function whatWasTried({ domainTag, announcesTo }: Diagnosis): string {
  const more = announcesTo.length > MAX_ADDRESSES ? ` and ${announcesTo.length - MAX_ADDRESSES} more` : '';
  const tag = domainTag ? `the domain tag ${quote(domainTag)}` : 'no domain tag';
  return `Tried ${announcesTo.slice(0, MAX_ADDRESSES).join(', ')}${more}, with ${tag}.`;
}
