// Passes what a reader has received to the link of each sample's writer, and holds it while that has none.
import type { Reader, Sample } from '../../index.js';
import { Unreadable } from './link.js';

/** Samples of one writer that wait for its link. */
const MAX_HELD = 16_384;

type Route = (sample: Sample) => void;

export interface ArrivalsOwner {
  isRunning(): boolean;
  /** Asks for a look at the matches and the readers. */
  soon(): void;
  warn(text: string): void;
}

export class Arrivals {
  /** These two are by the GUID of a peer's writer. */
  readonly routes = new Map<string, Route>();
  readonly held = new Map<string, Sample[]>();
  readonly #unreadable = new Map<Reader, Sample[]>();
  readonly #owner: ArrivalsOwner;

  constructor(owner: ArrivalsOwner) {
    this.#owner = owner;
  }

  /** Has each sample that the reader cannot decode passed on in its turn, with an `Unreadable` as its data. */
  includeUnreadable(reader: Reader): void {
    const samples: Sample[] = [];
    this.#unreadable.set(reader, samples);
    reader.unreadable = (why, info) => {
      samples.push({ data: new Unreadable(why), info: { ...info, valid: true } } as Sample);
      this.#owner.soon();
    };
  }

  take(reader: Reader): void {
    const owner = this.#owner;
    if (!owner.isRunning() || reader.closed) return;
    let samples: Sample[] = reader.take();
    const unreadable = this.#unreadable.get(reader);
    if (unreadable?.length)
      samples = samples
        .concat(unreadable.splice(0))
        .sort((a, b) => a.info.sequenceNumber - b.info.sequenceNumber);
    let [writer, route]: [string, Route | undefined] = ['', undefined];
    for (const sample of samples) {
      const { valid, publicationHandle } = sample.info;
      if (!valid || !owner.isRunning()) continue;
      if (publicationHandle !== writer) route = this.routes.get((writer = publicationHandle));
      if (route) route(sample);
      else this.#hold(writer, sample);
    }
  }

  #hold(writer: string, sample: Sample): void {
    const held = this.held.get(writer) ?? [];
    if (held.length < MAX_HELD && held.push(sample) === MAX_HELD) {
      this.#owner.warn(
        `has ${MAX_HELD} samples of writer ${writer}, whose participant has no reader for an answer. It drops further ones.`,
      );
    }
    this.held.set(writer, held);
    this.#owner.soon();
  }
}
