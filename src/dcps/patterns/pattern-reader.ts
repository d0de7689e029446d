// Reads every topic whose name fits a pattern. It is loaded when first needed.
//
// Its topics are in no catalog, so they take no name from the application, which may have the same with a type of its own.
import { after } from '../../core/clock.js';
import { messageOf, type DdsError } from '../../core/errors.js';
import { compileGlob } from '../../core/glob.js';
import { Recent } from '../../core/recent.js';
import { checkObject, checkText } from '../../core/checks.js';
import { quote } from '../../core/text.js';
import { partitionsMatch } from '../../qos/matching.js';
import type { EndpointQos, ReaderQos } from '../../qos/policies.js';
import { defaultQos, pickQos, resolveQos } from '../../qos/resolve.js';
import { presets } from '../../qos/presets.js';
import { policiesOf } from '../../qos/table.js';
import { isOpaque } from '../../types/opaque.js';
import type { Type } from '../../types/model.js';
import { whyNotAssignable } from '../../xtypes/assignability.js';
import { isEndpoint, type Directory, type DirectoryWatcher } from '../builtin/directory.js';
import type { Family } from '../infrastructure/family.js';
import { checkEntityOptions } from '../infrastructure/qos-defaults.js';
import type { Waiters } from '../infrastructure/waiting.js';
import { OwnWriters, type WriterWatcher } from '../publication/own-writers.js';
import { SampleIterator } from '../subscription/sample-iterator.js';
import type { Sample } from '../subscription/sample.js';
import { Catalog } from '../topic/catalog.js';
import { Topic } from '../topic/topic.js';
import type { PatternReader, PatternReaderOptions, PatternSample } from './pattern-sample.js';
import { TopicTap } from './topic-tap.js';

/** Topics that one pattern reader has open. One with writers of types that do not fit each other counts for each. */
const MAX_SOURCES = 4096;
const MAX_REMEMBERED = 65_536;
/** The samples of one topic that are taken before another has its turn. */
const BATCH = 64;

interface KnownWriter {
  readonly key: string;
  readonly topicName: string;
  readonly typeName: string;
  readonly qos: EndpointQos;
  /** Of a writer of this participant. */
  readonly type?: Type | undefined;
}

/** One topic, read with one type. */
interface Source {
  readonly topic: Topic;
  readonly tap: TopicTap;
  /** Whether it had no writer at the last look, and has had none since. */
  idle: boolean;
  cancelLook(): void;
}

interface Subject {
  readonly name: string;
  readonly writers: Map<string, KnownWriter>;
  readonly sources: Source[];
  /** While types are learned and readers made. Nothing is taken meanwhile, since new writers' samples have no place yet. */
  updating: Promise<void> | undefined;
  stale: boolean;
}

export class Patterns implements PatternReader {
  readonly pattern: string;
  readonly #participant: Family['participant'];
  readonly #directory: Directory;
  /** These fail when the participant closes or fails. */
  readonly #waiters: Waiters;
  readonly #fits: (name: string) => boolean;
  readonly #qos: ReaderQos;
  readonly #partition: readonly string[];
  readonly #subjects = new Map<string, Subject>();
  /** By writer. */
  readonly #sourceOf = new Recent<string, Source>(MAX_REMEMBERED);
  readonly #warned = new Recent<string, true>(MAX_SOURCES);
  readonly #ready = new Set<Subject>();
  readonly #sleepers = new Set<{ wake(): void }>();
  /** Taken from the readers, and not yet handed out: the next is the last. */
  #batch: PatternSample[] = [];
  #sources = 0;
  #lostBefore = 0;
  #failure: unknown;
  #closing: Promise<void> | undefined;

  constructor(
    participant: Family['participant'],
    directory: Directory,
    waiters: Waiters,
    pattern: string,
    options: PatternReaderOptions,
  ) {
    this.pattern = checkText('A pattern', pattern, 1, 256);
    checkEntityOptions('A pattern reader', options, ['qos']);
    this.#participant = participant;
    this.#directory = directory;
    this.#waiters = waiters;
    this.#fits = compileGlob(pattern);
    this.#qos = structuredClone(options.qos ?? {});
    // A mistake shows now, and not when the first topic does.
    resolveQos('reader', defaultQos('reader'), presets.lossless, pickQos('reader', this.#qos));
    checkObject('qos', this.#qos, [...policiesOf('reader'), ...policiesOf('subscriber')]);
    const group = resolveQos(
      'subscriber',
      participant.defaultSubscriberQos,
      pickQos('subscriber', this.#qos),
    );
    this.#partition = group.partition;
  }

  async open(): Promise<this> {
    const participant = this.#participant;
    await this.#directory.start();
    participant.checkEnabled();
    this.#waiters.wait(() => this.closed, undefined, String).catch((error: unknown) => this.#fail(error));
    this.#directory.watchers.add(this.#discovered);
    participant.session.shared(OwnWriters).watchers.add(this.#created);
    for (const data of this.#directory.entries.values()) this.#discovered(data, true);
    for (const writer of participant.writers)
      if (writer.enabled && !writer.failure) this.#created(writer, true);
    await Promise.all([...this.#subjects.values()].map(({ updating }) => updating));
    participant.checkEnabled();
    if (this.#failure) throw this.#failure;
    return this;
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  get topicNames(): string[] {
    return [...this.#subjects.values()].filter(({ sources }) => sources.length > 0).map(({ name }) => name);
  }

  get lost(): number {
    const sources = [...this.#subjects.values()].flatMap(({ sources }) => sources);
    return sources.reduce((sum, { tap }) => sum + tap.lost, this.#lostBefore);
  }

  readonly #discovered: DirectoryWatcher = (data, present) => {
    // A writer of the durability service serves one reader, which its topic's own writer has led to.
    if (!isEndpoint(data) || data.kind !== 'writer' || data.weft?.serves) return;
    const { guid: key, topicName, typeName, qos } = data;
    this.#note({ key, topicName, typeName, qos }, present);
  };

  readonly #created: WriterWatcher = (writer, present) => {
    const { name: topicName, typeName, type } = writer.topic;
    this.#note({ key: writer.guid, topicName, typeName, qos: writer.effectiveQos(), type }, present);
  };

  #note(writer: KnownWriter, present: boolean): void {
    const { key, topicName: name } = writer;
    const wanted = present && this.#fits(name) && partitionsMatch(this.#partition, writer.qos.partition);
    let subject = this.#subjects.get(name);
    if (!subject && !wanted) return;
    subject ??= { name, writers: new Map(), sources: [], updating: undefined, stale: false };
    this.#subjects.set(name, subject);
    if (wanted) subject.writers.set(key, writer);
    else subject.writers.delete(key);
    for (const source of subject.sources) source.idle = false;
    subject.stale = true;
    subject.updating ??= this.#update(subject);
  }

  async #update(subject: Subject): Promise<void> {
    // The caller may be in the middle of a change.
    await undefined;
    try {
      while (subject.stale && !this.closed) {
        subject.stale = false;
        for (const writer of subject.writers.values())
          if (!this.#sourceOf.get(writer.key)) await this.#place(subject, writer);
        for (const { tap } of subject.sources) {
          tap.writersChanged();
          await tap.update();
        }
      }
    } catch (error) {
      this.#fail(error);
    }
    subject.updating = undefined;
    this.#forgetIfEmpty(subject);
    this.#news(subject);
  }

  /** Gives a writer the source whose type can read its samples. */
  async #place(subject: Subject, { key, typeName, type: own }: KnownWriter): Promise<void> {
    const { session } = this.#participant;
    try {
      const qos = { partition: this.#partition };
      session.settings.security?.check({ kind: 'reader', topicName: subject.name, qos });
    } catch (error) {
      return this.#warn(subject.name, messageOf(error));
    }
    const given = session.shared(Catalog).lookupType(typeName) ?? (isOpaque(own) ? undefined : own);
    const type = given ?? (await session.call('learnType', key).catch(messageOf));
    session.checkMail();
    if (this.closed) return;
    const source = subject.sources.find(({ topic }) =>
      typeof type === 'string' ? topic.typeName === typeName : !whyNotAssignable(topic.type, type),
    );
    if (source) return void this.#sourceOf.set(key, source);
    if (!subject.writers.has(key)) return;
    if (typeof type === 'string')
      return this.#warn(
        subject.name,
        `The type ${quote(typeName)} on ${quote(subject.name)} cannot be learned. ${type} Give it to registerType() first.`,
      );
    if (this.#sources === MAX_SOURCES)
      return this.#warn(
        '',
        `It has ${MAX_SOURCES} topics, which is the limit, so ${quote(subject.name)} and any further ones are left out.`,
      );
    this.#sourceOf.set(key, this.#openSource(subject, typeName, type));
  }

  #warn(about: string, problem: string): void {
    if (this.#warned.has(about)) return;
    this.#warned.set(about, true);
    this.#participant.session.log(
      'warning',
      `The reader of ${quote(this.pattern)} misses samples. ${problem}`,
    );
  }

  #openSource(subject: Subject, typeName: string, type: Type): Source {
    const topic = new Topic(
      this.#participant,
      { name: subject.name, typeName },
      type,
      defaultQos('topic'),
      [],
    );
    const tap = new TopicTap(topic, {
      writers: () => [...subject.writers.values()].filter(({ key }) => this.#sourceOf.get(key) === source),
      qos: () => this.#qos,
      warn: (text) => this.#warn(subject.name, `On ${quote(subject.name)}: ${text}`),
    });
    const source: Source = { topic, tap, idle: false, cancelLook: () => {} };
    tap.onNews = () => this.#news(subject);
    subject.sources.push(source);
    this.#sources++;
    this.#lookLater(subject, source);
    return source;
  }

  /** A source stays for as long as a writer that has gone could return to its place in the stream. */
  #lookLater(subject: Subject, source: Source): void {
    const { resumeWindow } = this.#participant.session.config.discovery;
    source.cancelLook = after(Math.max(resumeWindow, 1000), () => {
      const isUsed = [...subject.writers.keys()].some((key) => this.#sourceOf.get(key) === source);
      if (source.idle && !subject.updating && !this.#ready.has(subject)) return this.#retire(subject, source);
      source.idle = !isUsed;
      this.#lookLater(subject, source);
    });
  }

  #retire(subject: Subject, source: Source): void {
    subject.sources.splice(subject.sources.indexOf(source), 1);
    for (const [key, each] of this.#sourceOf) if (each === source) this.#sourceOf.delete(key);
    this.#sources--;
    this.#lostBefore += source.tap.lost;
    this.#forgetIfEmpty(subject);
    source.topic.close().catch((error: unknown) => this.#fail(error));
  }

  #forgetIfEmpty({ name, writers, sources }: Subject): void {
    if (writers.size + sources.length === 0) this.#subjects.delete(name);
  }

  #news(subject: Subject): void {
    if (subject.updating) return;
    this.#ready.add(subject);
    this.#wake();
  }

  #wake(): void {
    for (const sleeper of [...this.#sleepers]) sleeper.wake();
  }

  #take({ name: topicName, sources }: Subject): boolean {
    let tookAny = false;
    for (const source of sources) {
      const samples = source.tap.take(BATCH, false);
      tookAny ||= samples !== undefined;
      for (const { data, info } of samples ?? []) {
        // The reader for a wider type also matches the writers of a narrower one.
        if ((this.#sourceOf.get(info.publicationHandle) ?? source) === source)
          this.#batch.push({ topicName, data, info, type: source.topic.type });
      }
    }
    this.#batch.reverse();
    return tookAny;
  }

  #poll(): PatternSample | undefined | null {
    if (this.#failure) throw this.#failure;
    if (this.closed || this.#participant.closed) return null;
    for (const subject of this.#ready) {
      if (this.#batch.length > 0) break;
      this.#ready.delete(subject);
      // It goes to the end of the line.
      if (!subject.updating && this.#take(subject)) this.#ready.add(subject);
    }
    return this.#batch.pop();
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<PatternSample, undefined> {
    const samples: AsyncIterableIterator<Sample> = new SampleIterator({
      poll: () => this.#poll(),
      sleepers: this.#sleepers,
    });
    return samples as AsyncIterableIterator<PatternSample, undefined>;
  }

  #fail(error: unknown): void {
    if (this.closed) return;
    if ((error as DdsError).reason !== 'closed') this.#failure = error;
    this.close().catch(() => {});
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#directory.watchers.delete(this.#discovered);
    this.#participant.session.shared(OwnWriters).watchers.delete(this.#created);
    await undefined;
    this.#waiters.notify();
    this.#wake();
    const sources = [...this.#subjects.values()].flatMap(({ sources }) => sources);
    for (const { cancelLook } of sources) cancelLook();
    await Promise.all(sources.map(({ topic }) => topic.close()));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
