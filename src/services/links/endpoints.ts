// The DDS endpoints behind links, and what they say of themselves in `userData`.
import { checkList, checkText, refuse } from '../../core/checks.js';
import { presets, type Participant, type Reader, type Topic, type Writer } from '../../index.js';
import type { Outlet, Traits } from './link.js';

/** Peers with another version take each other for plain DDS endpoints. */
const MARK = 'weft-link/1 ';
const SMALLEST_RING = 2 ** 14;

/** Whatever the topic's or the participant's defaults say, nothing is dropped and nothing is kept for later. */
const LOSSLESS = {
  ...presets.lossless,
  durability: 'volatile',
  resourceLimits: { maxSamples: Infinity, maxSamplesPerInstance: Infinity, maxBytes: Infinity },
} as const;

export interface LinkTopics {
  readonly input: Topic;
  readonly output: Topic;
  readonly control?: Topic;
  readonly partition: string[] | undefined;
}

export interface Label {
  /** Of a reader of data: its owner's reader of control messages, and its owner's traits. */
  readonly control?: string;
  readonly traits?: Traits;
  /** Of a writer that is directed to a peer: its owner's reader of data. */
  readonly of?: string;
}

/** The label of the endpoint `owner`, which can name only endpoints of its own participant. */
export function labelIn(userData: Uint8Array, owner: string): Label | undefined {
  const text = Buffer.from(userData).toString();
  if (!text.startsWith(MARK)) return undefined;
  try {
    const { control, traits, of } = JSON.parse(text.slice(MARK.length)) as Label;
    const guid = (value: unknown): string | undefined =>
      typeof value === 'string' && /^[0-9a-f]{32}$/.test(value) && value.startsWith(owner.slice(0, 24))
        ? value
        : undefined;
    return { control: guid(control), traits: Object(traits) as Traits, of: guid(of) };
  } catch {
    return undefined;
  }
}

export function checkPartition(partition: unknown): string[] | undefined {
  if (partition === undefined) return undefined;
  const names = typeof partition === 'string' ? [partition] : partition;
  return checkList('partition', names, (path, name) => checkText(path, name, 0, 4096));
}

export function checkParticipant(participant: Participant): void {
  if (typeof participant?.createTopic !== 'function')
    refuse('The participant', participant, 'what createParticipant() resolves to');
}

export class Endpoints {
  reader!: Reader;
  control: Reader | undefined;
  /** Matches every peer's reader and writes nothing. By it peers are found, and find this end. */
  beacon!: Writer;

  readonly #topics: LinkTopics;

  constructor(topics: LinkTopics) {
    this.#topics = topics;
  }

  #qos(label: Label): typeof LOSSLESS & { userData: string; partition: string[] | undefined } {
    return { ...LOSSLESS, userData: MARK + JSON.stringify(label), partition: this.#topics.partition };
  }

  #writer(topic: Topic, label: Label, directedTo?: string, ringSize?: number): Promise<Writer> {
    const qos = { ...this.#qos(label), writerDataLifecycle: { autodisposeUnregisteredInstances: false } };
    return topic.participant.createWriter(topic, { qos, directedTo, ringSize });
  }

  /** Each endpoint is announced after those that it names or relies on. */
  async open(traits: Traits): Promise<void> {
    const { input, output, control } = this.#topics;
    const { participant } = input;
    try {
      this.control =
        control && (await participant.createReader(control, { qos: this.#qos({}), ringSize: SMALLEST_RING }));
      const qos = this.#qos({ control: this.control?.guid, traits });
      this.reader = await participant.createReader(input, { qos });
      this.beacon = await this.#writer(output, {}, undefined, SMALLEST_RING);
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async createOutlet(reader: string, controlReader: string | undefined): Promise<Outlet> {
    const { output, control: topic } = this.#topics;
    const label = { of: this.reader.guid };
    const data = await this.#writer(output, label, reader);
    try {
      const wanted = topic && controlReader !== undefined;
      const control = wanted ? await this.#writer(topic, label, controlReader, SMALLEST_RING) : undefined;
      return { data, control, written: 0 };
    } catch (error) {
      await data.close({ timeout: 0 });
      throw error;
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.reader?.close(), this.control?.close(), this.beacon?.close({ timeout: 0 })]);
  }
}

export async function closeOutlet({ data, control }: Outlet, options: { timeout: number }): Promise<void> {
  // The peer ends the link when either writer goes, so both must have delivered before one does.
  await Promise.allSettled([data.waitForAcknowledgments(options), control?.waitForAcknowledgments(options)]);
  await Promise.all([data.close({ timeout: 0 }), control?.close({ timeout: 0 })]);
}
