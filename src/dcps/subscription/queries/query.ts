// The asking side of a topic query. It is loaded when a reader first makes one. docs/architecture.md has the whole way.
import { inspect } from 'node:util';
import { nameEndpoint } from '../../../actors/control/short-guid.js';
import { codecFor } from '../../../cdr/codec.js';
import { checkChoice, checkOptions, refuse } from '../../../core/checks.js';
import { wallClock } from '../../../core/clock.js';
import { ddsError, MalformedError, type DdsError } from '../../../core/errors.js';
import { quote } from '../../../core/text.js';
import { compileFilter, wireParameters, type FilterParameter } from '../../../filter/compile.js';
import type { ChannelRecord } from '../../../ring/cursor.js';
import { Flag } from '../../../ring/layout.js';
import { readInlineQos, type InlineQos } from '../../../rtps/messages/inline-qos.js';
import type { TypeNode } from '../../../types/model.js';
import { isOpaque, needsType } from '../../../types/opaque.js';
import { NoteKind, readNote, type AnswerNote } from '../../infrastructure/answer-note.js';
import { MAX_QUERY_BYTES } from '../../infrastructure/endpoints/query-request.js';
import { annotationsIn } from '../../infrastructure/serialized.js';
import type { WaitOptions } from '../../infrastructure/waiting.js';
import { SurplusParameters } from '../../topic/filtering/surplus.js';
import { Origin } from '../cache/entries.js';
import type { Match } from '../feeds/match.js';
import { speaksFor } from '../feeds/originals.js';
import type { ReaderCore } from '../reader-core.js';
import type { TopicQuery, TopicQueryDiagnosis, TopicQueryOptions, TopicQueryReport } from '../topic-query.js';
import { Answers } from './answers.js';
import { QueriedFeed, type FedQuery } from './queried-feed.js';
import { QueryReader, type AnswerSink } from './query-reader.js';
import { Sources, type Source, type SourcesOwner } from './sources.js';

const MAX_QUERIES = 64;

const nameOf = ({ guid, writer }: Source): string =>
  `${writer ? 'writer' : 'the durability service'} ${nameEndpoint(guid, undefined)}`;

interface Request extends Pick<TopicQuery, 'kind' | 'expression' | 'parameters'> {
  readonly type: TypeNode;
  readonly announced: string;
  test(sample: unknown): boolean;
}

function checkRequest(
  reader: ReaderCore,
  expression: string,
  parameters: readonly FilterParameter[],
  options: TopicQueryOptions,
): Request {
  const type = reader.setup.topic?.type;
  if (!type) {
    const remedy = 'Only the reader of a topic or of a filtered topic can.';
    throw ddsError('feature-unsupported', `${reader.label} has no writers of its own to query. ${remedy}`);
  }
  if (isOpaque(type)) throw needsType(type, 'be queried');
  checkOptions('A topic query', options, ['kind']);
  const kind = checkChoice('kind', options.kind ?? 'snapshot', ['snapshot', 'continuous']);
  if (!Array.isArray(parameters)) refuse("A topic query's parameters", parameters, 'an array');
  const test = compileFilter(type, expression, parameters);
  const announced = JSON.stringify({
    kind,
    expression,
    parameters: wireParameters(type, expression, parameters),
  });
  const size = Buffer.byteLength(announced);
  if (size > MAX_QUERY_BYTES) {
    const problem = `A topic query takes ${size} bytes with its parameters; the limit is ${MAX_QUERY_BYTES}.`;
    throw ddsError('too-large', `${problem} Split it into several.`);
  }
  if (QueriedFeed.count(reader) >= MAX_QUERIES) {
    const problem = `${reader.label} has ${MAX_QUERIES} topic queries, which is the limit.`;
    throw ddsError('too-many-entities', `${problem} Close those that are complete.`);
  }
  reader.session
    .shared(SurplusParameters)
    .check(`${reader.label}: a topic query`, expression, parameters.length);
  return { kind, expression, parameters: Object.freeze([...parameters]), type, announced, test };
}

class OpenQuery implements FedQuery, AnswerSink, SourcesOwner {
  readonly guid: string;
  readonly kind: TopicQuery['kind'];
  readonly hidden: QueryReader;
  /** Set once it is closed, or has failed. */
  failure: DdsError | undefined;

  readonly #reader: ReaderCore;
  readonly #request: Request;
  readonly #label: string;
  readonly #sources: Sources;
  readonly #answers: Answers;
  readonly #leaveFeed: () => void;
  #origin = new Origin('');
  #lost = 0;
  #hasWarned = false;
  #closing: Promise<void> | undefined;

  constructor(reader: ReaderCore, request: Request) {
    this.#reader = reader;
    this.#request = request;
    this.kind = request.kind;
    this.#label = `${reader.label}: the topic query ${quote(request.expression)}`;
    this.hidden = new QueryReader(reader, request.announced, this);
    this.guid = this.hidden.guid;
    this.#sources = new Sources(reader, this);
    this.#answers = new Answers(this.guid, reader, () => this.hidden.resume());
    this.#leaveFeed = QueriedFeed.add(reader, this);
    this.hidden.on('error', (error) => {
      this.failure ??= error;
      reader.session.log('error', `${this.#label} has ended. ${error.message}`);
      void this.close();
    });
  }

  async open(): Promise<void> {
    await this.hidden.enable();
    await this.#sources.look();
    this.#reader.checkOpen();
  }

  matchesChanged(): void {
    if (this.hidden.enabled && !this.failure) void this.#sources.look();
  }

  failed(source: Source): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    this.#reader.session.log(
      'warning',
      `${this.#label} is not answered by ${nameOf(source)}. ${source.failure}`,
    );
  }

  #lose(count: number, reason: string): void {
    this.#lost += count;
    this.#reader.lose(count, reason);
  }

  started({ data }: Match): void {
    const source = this.#sources.of(data);
    if (source) this.#sources.connected(source);
  }

  ended({ data }: Match): void {
    const source = this.#sources.of(data);
    if (source && !this.failure) this.#sources.disconnected(source);
  }

  accept(match: Match, record: ChannelRecord, seq: number): boolean {
    const source = this.#sources.of(match.data);
    if (!source || source.isOver || this.failure || this.#reader.failure) return true;
    try {
      const qos = record.inlineQos ? readInlineQos(record.inlineQos) : {};
      if (!this.#take(source, readNote(qos.others), record, qos)) return false;
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      this.#lost++;
      this.#reader.undecodable(`An answer from ${nameOf(source)} cannot be read. ${error.message}`);
    }
    const dropped = seq - match.lastSeq - 1;
    if (dropped > 0) this.#lose(dropped, `Answers from ${nameOf(source)} were too large to receive.`);
    return true;
  }

  #take(source: Source, note: AnswerNote, record: ChannelRecord, qos: InlineQos): boolean {
    const sources = this.#sources;
    const origin = source.writer ? undefined : note.origin;
    const isTrusted =
      origin !== undefined && speaksFor(this.#reader.session.config, source.guid, origin.guid);
    const stream = origin
      ? origin.guid + origin.run + (isTrusted ? '' : source.guid)
      : sources.streamOf(source);
    if (origin && sources.answersItself(stream)) return true;
    const isNew = note.seq > (sources.reached.get(stream) ?? 0);
    if (note.kind === NoteKind.complete) sources.completed(source);
    else if (note.kind === NoteKind.closed) source.isOver = true;
    else if (isNew && note.kind === NoteKind.missed) {
      const problem = `Changes had left the history of ${nameOf(source)} before a continuous topic query could judge them.`;
      this.#lose(
        note.value,
        `${problem} Take the answers sooner, or raise the writer's history depth or topicQueryDispatch.`,
      );
    } else if (
      isNew &&
      note.kind === NoteKind.change &&
      !this.#change(isTrusted ? origin.guid : source.guid, note, record, qos)
    )
      return false;
    if (isNew) sources.reached.set(stream, note.seq);
    return true;
  }

  /** A writer sends what it cannot judge, so the reader judges too. */
  #change(
    writer: string,
    { seq, value: expires }: AnswerNote,
    record: ChannelRecord,
    qos: InlineQos,
  ): boolean {
    const { flags, memory, start, end, timestamp } = record;
    const { cache } = this.#reader;
    const codec = codecFor(this.#request.type);
    if (this.#origin.guid !== writer) this.#origin = new Origin(writer);
    const arrival = { origin: this.#origin, timestamp, seq, size: end - start, force: true };
    cache.now = wallClock();
    if (flags & Flag.keyOnly) {
      const change = {
        disposed: (flags & Flag.disposed) !== 0,
        unregistered: (flags & Flag.unregistered) !== 0,
      };
      return this.#answers.changeState(
        codec.keyed ? codec.decodeKey(memory, start, end) : {},
        change,
        arrival,
      );
    }
    const data = codec.decode(memory, start, end);
    if (!this.#request.test(data)) return true;
    const limit = this.#answers.instanceLimitMet(data);
    if (expires <= cache.now) cache.dropped.expired++;
    else if (limit) this.#lose(1, `${limit} leaves no room for an answer's instance.`);
    else
      return this.#answers.add(data, arrival, {
        ...annotationsIn(qos),
        ...(expires < Infinity && { expires }),
      });
    return true;
  }

  diagnose(): TopicQueryDiagnosis {
    return { guid: this.guid, expression: this.#request.expression, writers: this.#sources.diagnose() };
  }

  async waitForCompletion(options: WaitOptions | undefined): Promise<TopicQueryReport> {
    const sources = this.#sources;
    this.#reader.checkOpen();
    if (!this.failure) void sources.look();
    await this.#reader.waiters.wait(
      () => this.failure !== undefined || sources.isComplete,
      options,
      (timeout) => `${this.#label} was not complete within ${timeout} ms. ${this.#whyIncomplete()}`,
    );
    if (this.failure) throw this.failure;
    const unanswered = sources.all.flatMap(({ guid, failure }) =>
      failure === undefined ? [] : { writer: guid, reason: failure },
    );
    return { unanswered, lost: this.#lost };
  }

  #whyIncomplete(): string {
    if (this.#answers.isFull) return 'The reader has no room for more answers. Take them meanwhile.';
    const source = this.#sources.all.find(({ hasSnapshot, isOver }) => !hasSnapshot && !isOver);
    if (!source) return 'Discovery has not found all writers yet.';
    const slow = "It is still sending, at the pace of its writer's topicQueryDispatch.";
    return `It waits for ${nameOf(source)}. ${source.isConnected ? slow : source.waitsFor}`;
  }

  close(): Promise<void> {
    this.failure ??= ddsError('closed', `${this.#label} is closed.`);
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#sources.close();
    this.#answers.close();
    this.#reader.waiters.notify();
    await this.hidden.close();
    this.#leaveFeed();
  }
}

export async function createTopicQuery(
  reader: ReaderCore,
  ...given: [expression: string, parameters: readonly FilterParameter[], options: TopicQueryOptions]
): Promise<TopicQuery> {
  reader.checkEnabled();
  const request = checkRequest(reader, ...given);
  const query = new OpenQuery(reader, request);
  try {
    await query.open();
  } catch (error) {
    await query.close();
    throw error;
  }
  const { kind, expression, parameters } = request;
  const handle: TopicQuery = {
    guid: query.guid,
    kind,
    expression,
    parameters,
    get closed() {
      return query.failure !== undefined;
    },
    waitForCompletion: (options) => query.waitForCompletion(options),
    close: () => query.close(),
    [Symbol.asyncDispose]: () => query.close(),
  };
  return Object.freeze(
    Object.assign(handle, { [inspect.custom]: () => `[Topic query ${quote(expression)}]` }),
  );
}
