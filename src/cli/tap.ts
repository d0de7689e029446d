// Receives a topic from every writer, whatever its QoS. No one reader can: a reliable one misses best-effort
// writers, and a best-effort one loses what reliable writers would repair. So there is a reader for each kind of
// writer. A writer may match several of them; its samples count once, and in order.
import {
  presets,
  type Participant,
  type Reader,
  type ReaderQos,
  type Sample,
  type TopicDescription,
} from '../index.js';
import type { RemoteWriter, Survey } from './domain.js';
import { counted, note } from './output.js';
import { nameWithin } from './partitions.js';

const MAX_READERS = 16;
const MAX_HELD = 4096;
/** Writers that have left are forgotten beyond this number. */
const MAX_SOURCES = 65_536;
/** Fast DDS does not count the default partition as part of `*`. */
const EVERYWHERE = ['', '*'];

interface Source {
  /** The kind of reader that suits the writer. */
  kind: string | undefined;
  durable: boolean;
  /** Whether that reader has delivered yet. Until then the others stand in, for it came after them. */
  flowing: boolean;
  /** What stand-ins delivered of a durable writer. It waits, because older history may yet come. */
  held: Sample[];
  lastSeq: number;
}

export interface TapOptions {
  partition?: string[];
  bestEffort?: boolean;
}

export class Tap {
  /** Called when there may be something to take, or `update` has work. */
  onNews = (): void => {};
  readonly #participant: Participant;
  readonly #topic: TopicDescription;
  readonly #options: TapOptions;
  readonly #writers: () => RemoteWriter[];
  readonly #readers = new Map<string, Reader>();
  readonly #sources = new Map<string, Source>();
  readonly #holding = new Map<string, Source>();
  #stale = true;
  #lost = 0;

  constructor(topic: TopicDescription, topicName: string, survey: Survey, options: TapOptions) {
    this.#participant = topic.participant;
    this.#topic = topic;
    this.#options = options;
    this.#writers = () => survey.writers(topicName);
    survey.watchers.add(() => {
      this.#stale = true;
      this.onNews();
    });
  }

  get lost(): number {
    return this.#lost;
  }

  /** Without a writer to go by: what suits one with the default QoS. */
  #qosFor(offer?: RemoteWriter['qos']): ReaderQos {
    const { partition, bestEffort } = this.#options;
    const onlyPatterns = offer?.partition.length && offer.partition.every((name) => /[*?]/.test(name));
    return {
      ...presets.lossless,
      reliability: bestEffort ? 'bestEffort' : (offer?.reliability.kind ?? 'reliable'),
      durability: !offer || offer.durability.kind === 'volatile' ? 'volatile' : 'transientLocal',
      ownership: offer?.ownership.kind ?? 'shared',
      latencyBudget: offer?.latencyBudget ?? 0,
      partition: partition ?? (onlyPatterns ? [...EVERYWHERE, nameWithin(offer.partition)] : EVERYWHERE),
    };
  }

  /** Makes the readers that the writers known by now need. */
  async update(): Promise<void> {
    if (!this.#stale) return;
    this.#stale = false;
    for (const writer of this.#writers()) {
      const qos = this.#qosFor(writer.qos);
      const kind = await this.#open(qos);
      Object.assign(this.#sourceOf(writer.key), { kind, durable: qos.durability !== 'volatile' });
    }
    if (this.#readers.size === 0) await this.#open(this.#qosFor());
    // More may have appeared meanwhile.
    return this.update();
  }

  async #open(qos: ReaderQos): Promise<string | undefined> {
    const kind = JSON.stringify(qos);
    if (this.#readers.has(kind)) return kind;
    if (this.#readers.size === MAX_READERS) return undefined;
    const reader = await this.#participant.createReader(this.#topic, { qos });
    this.#readers.set(kind, reader);
    if (this.#readers.size === MAX_READERS)
      note(`Writers with more than ${MAX_READERS} kinds of QoS may be missed.`);
    // Each reader is bound to be incompatible with the writers that another one is for.
    reader.on('requestedIncompatibleQos', () => {});
    reader.on('dataAvailable', () => this.onNews());
    reader.on('sampleLost', ({ totalCountChange }) => {
      if (this.#lost === 0)
        note(
          `${counted(totalCountChange, 'sample')} lost so far. Only a reliable keepAll writer waits for its readers.`,
        );
      this.#lost += totalCountChange;
    });
    return kind;
  }

  #sourceOf(guid: string): Source {
    let source = this.#sources.get(guid);
    if (source) return source;
    if (this.#sources.size >= MAX_SOURCES) {
      const living = new Set(this.#writers().map(({ key }) => key));
      for (const known of this.#sources.keys()) if (!living.has(known)) this.#sources.delete(known);
    }
    this.#sources.set(
      guid,
      (source = { kind: undefined, durable: false, flowing: false, held: [], lastSeq: 0 }),
    );
    return source;
  }

  #accept(kind: string, sample: Sample, out: unknown[]): void {
    const { valid, publicationHandle, sequenceNumber } = sample.info;
    if (!valid) return;
    const source = this.#sourceOf(publicationHandle);
    if (source.kind === kind) {
      source.flowing = true;
      this.#release(source, sequenceNumber, out);
    } else if (source.flowing) return;
    else if (source.durable) {
      if (source.held.push(sample) === MAX_HELD) this.#release(source, Infinity, out);
      else this.#holding.set(publicationHandle, source);
      return;
    }
    emit(source, sample, out);
  }

  #release(source: Source, below: number, out: unknown[]): void {
    const { held } = source;
    while (held.length > 0 && held[0].info.sequenceNumber < below) emit(source, held.shift() as Sample, out);
  }

  /** The data of up to `maxSamples` from each reader, or `undefined` when there is no more. */
  take(maxSamples: number, last: boolean): unknown[] | undefined {
    const out: unknown[] = [];
    let taken = 0;
    for (const [kind, reader] of this.#readers) {
      const samples = reader.take({ maxSamples });
      taken += samples.length;
      for (const sample of samples) this.#accept(kind, sample, out);
    }
    for (const [guid, source] of this.#holding) {
      if (last || (taken === 0 && !this.#writers().some(({ key }) => key === guid)))
        this.#release(source, Infinity, out);
      if (source.held.length === 0) this.#holding.delete(guid);
    }
    return taken + out.length > 0 ? out : undefined;
  }
}

function emit(source: Source, { data, info }: Sample, out: unknown[]): void {
  if (info.sequenceNumber <= source.lastSeq) return;
  source.lastSeq = info.sequenceNumber;
  out.push(data);
}
