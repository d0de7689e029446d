// Turns entries of the cache into the samples that the application gets.
import { codecFor } from '../../../cdr/codec.js';
import { MalformedError } from '../../../core/errors.js';
import { assignSample } from '../../../types/assign.js';
import type { TypeNode } from '../../../types/model.js';
import type { ReaderCache } from './cache.js';
import { NewInfo, NewSample } from './new-sample.js';
import type { Sample, SampleInfo } from '../sample.js';
import type { Entry, Held } from './entries.js';
import type { Shape } from '../../topic/shape.js';

let rankPass = 0;

function infoOf(entry: Entry, sampleRank: number, lastGeneration: number): SampleInfo {
  const { instance } = entry;
  const generation = entry.disposedGenerations + entry.noWritersGenerations;
  const info = new NewInfo(
    instance,
    entry.writer,
    entry.seq,
    entry.sourceTimestamp,
    entry.receptionTimestamp,
  );
  info.valid = entry.valid;
  if (entry.read) info.sampleState = 'read';
  info.disposedGenerationCount = entry.disposedGenerations;
  info.noWritersGenerationCount = entry.noWritersGenerations;
  info.sampleRank = sampleRank;
  info.generationRank = lastGeneration - generation;
  info.absoluteGenerationRank = instance.disposedGenerations + instance.noWritersGenerations - generation;
  const { extras } = entry;
  if (extras === undefined) return info;
  if (extras.identity) info.identity = extras.identity;
  if (extras.relatedIdentity) info.relatedIdentity = extras.relatedIdentity;
  if (extras.headers) info.headers = extras.headers;
  if (extras.query) info.topicQuery = extras.query.guid;
  return info;
}

export class Access {
  readonly #cache: ReaderCache;
  readonly #shape: Shape;

  constructor(cache: ReaderCache, shape: Shape) {
    this.#cache = cache;
    this.#shape = shape;
  }

  /** Data that the application may keep. The entry no longer has it afterwards. */
  own(entry: Entry): unknown {
    if (!entry.valid) return this.#shape.blank(entry.instance.key);
    const held = entry.extras?.held;
    return held === undefined ? entry.data : this.#copyOut(held, entry);
  }

  #copyOut(held: Held, entry: Entry): unknown {
    try {
      return codecFor(this.#shape.type as TypeNode).decode(held.memory, held.start, held.end);
    } catch (error) {
      // A stray write has hit it since it arrived. Throwing would leave it in the cache, to fail every take.
      if (error instanceof MalformedError) return this.#shape.copy(entry.data);
      throw error;
    } finally {
      held.release();
    }
  }

  /** Like `own`, but a sample with data goes into `target`: a large one straight from its writer's memory. */
  ownInto(entry: Entry, type: TypeNode, target: unknown): unknown {
    if (!entry.valid) return this.own(entry);
    const data = assignSample(type, target, entry.data);
    entry.extras?.held?.release();
    return data;
  }

  /** Takes the oldest sample that has data, and drops those before it. */
  takeOldest(): Sample | undefined {
    const cache = this.#cache;
    cache.expire();
    for (let entry = cache.store.first; entry !== undefined; entry = cache.store.first) {
      cache.remove(entry);
      if (!entry.valid) continue;
      const info = infoOf(entry, 0, entry.disposedGenerations + entry.noWritersGenerations);
      entry.instance.isNew = false;
      return new NewSample(this.own(entry), info);
    }
    return undefined;
  }

  take(entries: Entry[], dataOf: (entry: Entry) => unknown = (entry) => this.own(entry)): Sample[] {
    const samples = this.#samples(entries, dataOf);
    for (const entry of entries) this.#cache.remove(entry);
    return samples;
  }

  /** Like `own`, but the entry keeps its data. */
  copy(entry: Entry): unknown {
    return entry.valid ? this.#shape.copy(entry.data) : this.#shape.blank(entry.instance.key);
  }

  read(entries: Entry[], dataOf: (entry: Entry) => unknown = (entry) => this.copy(entry)): Sample[] {
    const samples = this.#samples(entries, dataOf);
    for (const entry of entries) this.#cache.store.markRead(entry);
    return samples;
  }

  /** Ranks count towards the end of the result, so it is built backwards (DDS 1.4, 2.2.2.5.1.6). */
  #samples(entries: Entry[], dataOf: (entry: Entry) => unknown): Sample[] {
    const samples = new Array<Sample>(entries.length);
    const pass = ++rankPass;
    for (let index = entries.length - 1; index >= 0; index--) {
      const entry = entries[index];
      const { instance } = entry;
      if (instance.rankPass !== pass) {
        instance.rankPass = pass;
        instance.rank = 0;
        instance.rankGeneration = entry.disposedGenerations + entry.noWritersGenerations;
      }
      samples[index] = new NewSample(dataOf(entry), infoOf(entry, instance.rank++, instance.rankGeneration));
    }
    for (const { instance } of entries) instance.isNew = false;
    return samples;
  }
}
