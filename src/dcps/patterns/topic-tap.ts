// Receives a topic from every writer, whatever its QoS. No one reader can: a reliable one misses best-effort
// writers, and a best-effort one loses what reliable writers would repair. So there is a reader for each kind of
// writer. A writer may match several of them; its samples count once, and in order.
import type { EndpointQos, ReaderQos } from '../../qos/policies.js';
import { presets } from '../../qos/presets.js';
import type { Reader } from '../subscription/reader.js';
import type { Sample } from '../subscription/sample.js';
import type { TopicDescription } from '../topic/topic-description.js';

const MAX_READERS = 16;
/** The policies in which its readers differ. */
const SUITED = ['reliability', 'durability', 'ownership', 'latencyBudget'];
const MAX_HELD = 4096;
/** Writers that have left are forgotten beyond this number. */
const MAX_SOURCES = 65_536;

/** A writer. Its samples are handed on from one reader: the first to deliver, until a more reliable one does. */
interface Stream {
  via?: Reader;
  lastSeq: number;
  /** Whether it has history, and the reader that gets that. */
  durable?: boolean;
  suited?: Reader;
  /** New samples from an earlier reader, the holder. They wait until the older history has been handed on. */
  held: Sample[];
  holder?: Reader;
}

type Offer = Pick<EndpointQos, 'reliability' | 'durability' | 'ownership' | 'latencyBudget' | 'partition'>;

export interface TapOwner {
  writers(): { readonly key: string; readonly qos: Offer }[];
  /** Policies that go before those that suit the writer. */
  qos(offer: Offer | undefined): ReaderQos;
  warn(text: string): void;
}

export class TopicTap {
  /** Called when there may be something to take, or `update` has work. */
  onNews = (): void => {};
  readonly #topic: TopicDescription;
  readonly #owner: TapOwner;
  readonly #readers = new Map<string, Reader>();
  readonly #sources = new Map<string, Stream>();
  readonly #holding = new Map<string, Stream>();
  #stale = true;
  #lost = 0;

  constructor(topic: TopicDescription, owner: TapOwner) {
    this.#topic = topic;
    this.#owner = owner;
  }

  writersChanged(): void {
    this.#stale = true;
    this.onNews();
  }

  get lost(): number {
    return this.#lost;
  }

  /** Without a writer to go by: what suits one with the default QoS. */
  #qosFor(offer?: Offer): ReaderQos {
    return {
      ...presets.lossless,
      reliability: offer?.reliability.kind ?? 'reliable',
      durability: !offer || offer.durability.kind === 'volatile' ? 'volatile' : 'transientLocal',
      ownership: offer?.ownership.kind ?? 'shared',
      latencyBudget: offer?.latencyBudget ?? 0,
      ...this.#owner.qos(offer),
    };
  }

  /** Makes the readers that the writers known by now need. */
  async update(): Promise<void> {
    if (!this.#stale) return;
    this.#stale = false;
    for (const writer of this.#owner.writers()) {
      const qos = this.#qosFor(writer.qos);
      const suited = await this.#open(qos);
      Object.assign(this.#sourceOf(writer.key), { suited, durable: suited && qos.durability !== 'volatile' });
    }
    if (this.#readers.size === 0) await this.#open(this.#qosFor());
    // More may have appeared meanwhile.
    return this.update();
  }

  async #open(qos: ReaderQos): Promise<Reader | undefined> {
    const kind = JSON.stringify(qos);
    if (this.#readers.has(kind) || this.#readers.size === MAX_READERS) return this.#readers.get(kind);
    const reader = await this.#topic.participant.createReader(this.#topic, { qos });
    this.#readers.set(kind, reader);
    if (this.#readers.size === MAX_READERS)
      this.#owner.warn(`Writers with more than ${MAX_READERS} kinds of QoS may be missed.`);
    reader.on('requestedIncompatibleQos', ({ lastPolicy, reason }) => {
      // Each reader is bound to be incompatible with the writers that another one is for.
      if (lastPolicy && (lastPolicy in this.#owner.qos(undefined) || !SUITED.includes(lastPolicy)))
        this.#owner.warn(reason ?? lastPolicy);
    });
    reader.on('dataAvailable', () => this.onNews());
    reader.on('sampleLost', ({ totalCountChange }) => {
      if (this.#lost === 0)
        this.#owner.warn(
          `${totalCountChange} sample${totalCountChange === 1 ? '' : 's'} lost so far. Only a reliable keepAll writer waits for its readers.`,
        );
      this.#lost += totalCountChange;
    });
    return reader;
  }

  #sourceOf(guid: string): Stream {
    let source = this.#sources.get(guid);
    if (source) return source;
    if (this.#sources.size >= MAX_SOURCES) {
      const living = new Set(this.#owner.writers().map(({ key }) => key));
      for (const known of this.#sources.keys()) if (!living.has(known)) this.#sources.delete(known);
    }
    this.#sources.set(guid, (source = { held: [], lastSeq: 0 }));
    return source;
  }

  #accept(reader: Reader, sample: Sample, out: Sample[]): void {
    const { valid, publicationHandle, sequenceNumber } = sample.info;
    if (!valid) return;
    const source = this.#sourceOf(publicationHandle);
    if (source.durable && !source.via && reader !== source.suited) {
      if ((source.holder ??= reader) !== reader) return;
      this.#holding.set(publicationHandle, source);
      if (source.held.push(sample) === MAX_HELD) release(source, out);
      return;
    }
    if (source.held.length > 0) {
      if (sequenceNumber < source.held[0].info.sequenceNumber) return emit(source, sample, out);
      release(source, out);
    }
    if (!source.via || (isReliable(reader) && !isReliable(source.via))) source.via = reader;
    if (source.via === reader) emit(source, sample, out);
  }

  /** Up to `maxSamples` from each reader, or `undefined` when there is no more. */
  take(maxSamples: number, last: boolean): Sample[] | undefined {
    const out: Sample[] = [];
    let taken = 0;
    for (const reader of this.#readers.values()) {
      const samples = reader.take({ maxSamples });
      taken += samples.length;
      for (const sample of samples) this.#accept(reader, sample, out);
    }
    for (const [guid, source] of this.#holding) {
      const gone = (): boolean => !this.#owner.writers().some(({ key }) => key === guid);
      if (source.held.length > 0 && (last || (taken === 0 && gone()))) release(source, out);
      if (source.held.length === 0) this.#holding.delete(guid);
    }
    return taken + out.length > 0 ? out : undefined;
  }
}

function emit(source: Stream, sample: Sample, out: Sample[]): void {
  const { info } = sample;
  if (info.sequenceNumber <= source.lastSeq) return;
  source.lastSeq = info.sequenceNumber;
  out.push(sample);
}

/** No older history is to come, so the reader that was first takes over. */
function release(source: Stream, out: Sample[]): void {
  for (const sample of source.held.splice(0)) emit(source, sample, out);
  source.via = source.holder;
}

const isReliable = ({ qos }: Reader): boolean => qos.reliability.kind === 'reliable';
