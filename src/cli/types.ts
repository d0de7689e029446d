// Where `sub` and `pub` get their type: an IDL file, the topic's peers, or the peers of other topics.
import {
  DdsError,
  loadIdl,
  loadXmlTypes,
  TypeCode,
  typeSupport,
  type Participant,
  type Topic,
  type Type,
} from '../index.js';
import type { Survey } from './domain.js';
import type { IdlFlags, TypeFlags } from './options.js';
import { note, quote, UsageError } from './output.js';

/** A peer that was seen describes its type within 2 s, or has left. */
const LOOKUP_TIMEOUT = 3000;
/** Types of other topics that are fetched as candidates. */
const MAX_CANDIDATES = 64;
const MAX_LISTED = 20;
/** How long the topic's own peers have to appear before a type is taken from elsewhere, in seconds. */
const HEAD_START = 1;

export function readIdl(
  file: string,
  { include, define = [], extensibility }: IdlFlags,
): Promise<Map<string, Type>> {
  if (/\.xml$/i.test(file)) {
    if (define.length > 0) throw new UsageError('XML has no macros. Leave out --define.');
    return loadXmlTypes(file, { includePaths: include, defaultExtensibility: extensibility });
  }
  const macros = define.map((text) => /^([A-Za-z_]\w*)(?:=(.*))?$/s.exec(text) ?? badMacro(text));
  const defines = Object.fromEntries(macros.map(([, name, value = '1']) => [name, value]));
  return loadIdl(file, { includePaths: include, defaultExtensibility: extensibility, defines });
}

function badMacro(text: string): never {
  throw new UsageError(`--define is ${quote(text)}. Give NAME or NAME=value.`);
}

const isNamed = (scoped: string, wanted: string): boolean =>
  `::${scoped}`.endsWith(`::${wanted.replace(/^::/, '')}`);

const listed = (names: string[]): string =>
  names.slice(0, MAX_LISTED).join(', ') + (names.length > MAX_LISTED ? ', …' : '');

/** The type that `--idl` and `--type` name, if `--idl` is given. */
export async function typeFromIdl(flags: TypeFlags): Promise<Type | undefined> {
  const { idl, type: wanted } = flags;
  if (idl === undefined) {
    if (flags.include || flags.define || flags.extensibility)
      throw new UsageError('--include, --define and --extensibility apply to an IDL file. Add --idl.');
    return undefined;
  }
  const types = await readIdl(idl, flags);
  const names = [...types]
    .filter(([, type]) => ['struct', 'union'].includes(TypeCode.of(type).resolved.kind))
    .map(([name]) => name);
  if (names.length === 0)
    throw new Error(`${quote(idl)} has no struct or union, so it has no type for a topic.`);
  const chosen =
    wanted === undefined
      ? names
      : names.includes(wanted)
        ? [wanted]
        : names.filter((name) => isNamed(name, wanted));
  if (chosen.length === 1) return types.get(chosen[0]);
  const problem = chosen.length === 0 ? `has no type ${quote(wanted ?? '')}` : 'has several types';
  throw new UsageError(
    `${quote(idl)} ${problem}. Choose one with --type: ${listed(chosen.length > 0 ? chosen : names)}.`,
  );
}

function fits({ type }: Topic, line: string): boolean {
  try {
    typeSupport(type).fromJson(JSON.parse(line));
    return true;
  } catch {
    return false;
  }
}

export interface TypeClues {
  /** From `--idl`. It settles the matter. */
  given: Type | undefined;
  /** From `--type`. */
  typeName: string | undefined;
  /** A line of JSON that the type must fit, once there is one. */
  example?: () => string | undefined;
}

/** The types of other topics. They are fetched early, since the peer that knows one may soon leave. */
class Candidates {
  readonly topics: Topic[] = [];
  pending = 0;
  readonly #asked = new Set<string>();

  fetch(participant: Participant, survey: Survey, except: string, wanted: string | undefined): void {
    for (const { topicName, typeName } of survey.endpoints()) {
      if (topicName === except || this.#asked.has(typeName) || this.#asked.size >= MAX_CANDIDATES) continue;
      if (wanted !== undefined && !isNamed(typeName, wanted)) continue;
      this.#asked.add(typeName);
      this.pending++;
      participant
        .findTopic(topicName, { timeout: LOOKUP_TIMEOUT })
        .then(
          (topic) => this.topics.push(topic),
          // After a timeout, any peer that still has the type is asked again.
          (error: DdsError) => error.code === 'TIMEOUT' && this.#asked.delete(typeName),
        )
        .finally(() => this.pending--);
    }
  }
}

async function learn(
  participant: Participant,
  name: string,
  wanted: string | undefined,
  signal: AbortSignal,
): Promise<Topic | undefined> {
  const topic = await participant
    .findTopic(name, { timeout: LOOKUP_TIMEOUT, signal })
    .catch((error: unknown) => {
      if (signal.aborted || (error instanceof DdsError && error.code === 'TIMEOUT')) return undefined;
      if (!(error instanceof DdsError) || error.code !== 'UNSUPPORTED') throw error;
      throw new Error(`${error.message} The options for that are --idl and --type.`);
    });
  if (!topic || wanted === undefined || isNamed(topic.typeName, wanted)) return topic;
  throw new Error(
    `The type of ${quote(name)} is ${quote(topic.typeName)}, not ${quote(wanted)}. Leave --type out, or add --idl.`,
  );
}

/** Makes the topic as soon as its type is known. `undefined` if the signal aborts first. */
export async function openTopic(
  participant: Participant,
  survey: Survey,
  name: string,
  { given, typeName, example }: TypeClues,
  signal: AbortSignal,
): Promise<Topic | undefined> {
  if (given) return participant.createTopic(name, given);
  const candidates = new Candidates();
  let settled = false;
  void survey.settle(HEAD_START, signal).then(() => (settled = true));
  for (; !signal.aborted; await survey.news(50, signal)) {
    if (survey.endpoints(name).length > 0) {
      const topic = await learn(participant, name, typeName, signal);
      if (topic) return topic;
    }
    if (typeName === undefined && !example) continue;
    candidates.fetch(participant, survey, name, typeName);
    if (!settled || candidates.pending > 0) continue;
    const line = example?.();
    const found = candidates.topics.filter(
      (topic) => typeName !== undefined || (line !== undefined && fits(topic, line)),
    );
    if (found.length === 0) continue;
    if (found.length > 1) {
      const names = listed(found.map((topic) => quote(topic.typeName)).sort());
      throw new Error(
        `No peer uses ${quote(name)} yet, and several types could be meant: ${names}. Choose one with --type.`,
      );
    }
    const [model] = found;
    if (typeName === undefined)
      note(
        `No peer uses ${quote(name)} yet. Taking the type ${quote(model.typeName)} from ${quote(model.name)}, which fits the first line.`,
      );
    return participant.createTopic(name, model.type, { typeName: model.typeName });
  }
  return undefined;
}
