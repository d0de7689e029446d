// What the cases have in common: endpoints on loopback, a clock, and the form of a result.
import {
  createParticipant,
  presets,
  type Participant,
  type Reader,
  type Topic,
  type TopicDescription,
  type Type,
  type Writer,
} from 'weft-dds';

export const patience = { timeout: 60_000 };
export const qos = presets.lossless;

export interface Settings {
  readonly domainId: number;
  /** Multiplies the number of samples in a run. */
  readonly scale: number;
}

/** One side of a comparison, ready to be run many times. */
export interface Side {
  /** Resolves to the figure of one run. */
  run(): Promise<number>;
  close(): Promise<unknown>;
}

/** Compares two sides. The ratio is the first's figure over the second's. */
export interface Case {
  readonly name: string;
  readonly unit: string;
  readonly labels: readonly [string, string];
  readonly target: { readonly text: string; met(ratio: number): boolean };
  open(settings: Settings, side: 0 | 1): Promise<Side>;
}

let rigs = 0;

/** A participant that writes and one that reads. Their topics are theirs alone. */
export class Rig {
  readonly #prefix = `features_${process.pid}_${++rigs}_`;

  private constructor(
    readonly publishing: Participant,
    readonly subscribing: Participant,
    readonly transport: 'sharedMemory' | 'udp',
  ) {}

  static async open({ domainId }: Settings, transport: Rig['transport'] = 'sharedMemory'): Promise<Rig> {
    const options = { domainId, scope: 'host', sharedMemory: transport === 'sharedMemory' } as const;
    return new Rig(await createParticipant(options), await createParticipant(options), transport);
  }

  /** A writer, and its topic as the reading participant has it. */
  async stream<T, W, K>(
    name: string,
    type: Type<T, W, K>,
  ): Promise<{ writer: Writer<W, K>; topic: Topic<T, W, K> }> {
    const writer = await this.publishing.createWriter(
      this.publishing.createTopic(this.#prefix + name, type),
      { qos },
    );
    return { writer, topic: this.subscribing.createTopic(this.#prefix + name, type) };
  }

  /** A reader that is matched with the writers, over the transport that the case is about. */
  async reader<T, K>(
    topic: TopicDescription<T, K>,
    ...writers: Pick<Writer, 'waitForReaders'>[]
  ): Promise<Reader<T, K>> {
    const reader = await this.subscribing.createReader(topic, { qos });
    await reader.waitForWriters(writers.length, patience);
    await Promise.all(writers.map((writer) => writer.waitForReaders(1, patience)));
    const { endpoints } = await this.publishing.diagnose();
    const wrong = endpoints
      .flatMap(({ matches }) => matches)
      .find(({ transport }) => transport !== this.transport);
    if (wrong)
      throw new Error(`The case needs ${this.transport}, but uses ${wrong.transport}. ${wrong.reason}`);
    return reader;
  }

  async close(): Promise<void> {
    await this.subscribing.close({ timeout: 0 });
    await this.publishing.close({ timeout: 0 });
  }
}

export function expectCount(found: number, wanted: number): void {
  if (found !== wanted) throw new Error(`${found} samples arrived, not ${wanted}.`);
}

/** Samples that fit any ring here at once. */
export const BURST = 1000;
export const bursts = (count: number, { scale }: Settings): number => Math.ceil((count * scale) / BURST);

/** Writes a burst into a ring that has room for it. */
export function writeBurst<W>(writer: Pick<Writer<W>, 'tryWrite'>, sampleAt: (index: number) => W): void {
  for (let index = 0; index < BURST; index++)
    if (!writer.tryWrite(sampleAt(index))) throw new Error('The ring has no room for a burst.');
}

/** Nanoseconds. */
export function timed(work: () => void): number {
  const start = performance.now();
  work();
  return (performance.now() - start) * 1e6;
}
