import { chunkCell, chunkWord } from './chunk-pool.js';
import {
  ChunkEntry,
  damaged,
  MAX_CHUNK_BYTES,
  MAX_CHUNKS,
  type ChannelHandle,
  type Layout,
} from './layout.js';
import { closeRegion, openRegion, type Region, type RegionPort } from './regions.js';
import { pinWord } from './slots.js';

/** A consumer's hold on chunks: the producer leaves a pinned chunk alone. Pins nest. */
export class Pins {
  /** How many chunks are pinned. */
  count = 0;
  readonly #channel: ChannelHandle;
  readonly #layout: Layout;
  readonly #slot: number;
  readonly #port: RegionPort;
  readonly #depths: number[] = [];
  readonly #regions: (Region | undefined)[] = [];

  constructor(channel: ChannelHandle, layout: Layout, slot: number, port: RegionPort) {
    this.#channel = channel;
    this.#layout = layout;
    this.#slot = slot;
    this.#port = port;
  }

  pin(chunk: number): void {
    if (chunk >= MAX_CHUNKS) throw damaged(`a record names chunk ${chunk}`);
    const depth = this.#depths[chunk] ?? 0;
    this.#depths[chunk] = depth + 1;
    if (depth > 0) return;
    this.count++;
    // Pairs with `isPinned`: the producer sees the pin, or the load that follows this sees the chunk retired.
    Atomics.or(this.#layout.words, pinWord(this.#slot, chunk), 1 << chunk);
  }

  unpin(chunk: number): void {
    if (--this.#depths[chunk] > 0) return;
    this.count--;
    // Pairs with `isPinned`, after which the producer may write over what was read before it.
    Atomics.and(this.#layout.words, pinWord(this.#slot, chunk), ~(1 << chunk));
  }

  /** The memory of a chunk that is pinned and was then seen to be still in use. */
  region(chunk: number): Region {
    const size = Atomics.load(this.#layout.words, chunkWord(chunk, ChunkEntry.size));
    const id = this.#layout.floats[chunkCell(chunk)];
    const known = this.#regions[chunk];
    if (known?.id === id) return known;
    if (!Number.isSafeInteger(id) || size <= 0 || size > MAX_CHUNK_BYTES || this.#depths[chunk] > 1) {
      throw damaged(`the entry of chunk ${chunk} is not valid`);
    }
    this.#regions[chunk] = undefined;
    if (known) closeRegion(known);
    return (this.#regions[chunk] = openRegion(this.#channel, this.#port, id, size));
  }

  close(): void {
    for (const region of this.#regions.splice(0)) if (region) closeRegion(region);
  }
}
