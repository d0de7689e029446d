// The one source through which all of a reader's UDP writers come. Each record names its match.
//
// A record that must wait, for room in its instance or for another writer, would hold up every writer. So it is parked
// with its match, as are that match's later records, and the reader's actor is told to add no more of them. That bounds
// what is parked by what the inbox holds.
import { copyMemory, memoryOf } from '../../../cdr/memory.js';
import type { Consumer } from '../../../ring/consumer.js';
import type { ChannelRecord } from '../../../ring/cursor.js';
import { CHUNK_PAYLOAD, Flag } from '../../../ring/layout.js';
import { prefixOf } from '../../../rtps/messages/guid.js';
import type { ReaderCache } from '../cache/cache.js';
import type { Match } from './match.js';
import type { Input } from './ring-feed.js';
import type { Sample } from '../sample.js';

export interface InboxOwner {
  readonly matches: ReadonlyMap<number, Match>;
  /** The highest match that the reader has been told of. */
  readonly lastMatchId: number;
  /** `false` means not yet. */
  acceptFrom(match: Match, record: ChannelRecord): boolean;
  passFrom(match: Match, record: ChannelRecord): Sample | undefined;
}

function copyOf(record: ChannelRecord): ChannelRecord {
  const end = CHUNK_PAYLOAD + record.end - record.start;
  const memory = memoryOf(new ArrayBuffer(end));
  copyMemory(memory, CHUNK_PAYLOAD, record.memory, record.start, record.end);
  const inlineQos = record.inlineQos && new Uint8Array(record.inlineQos);
  return {
    ...record,
    flags: record.flags & ~Flag.chunk,
    chunk: -1,
    memory,
    start: CHUNK_PAYLOAD,
    end,
    inlineQos,
  };
}

export class Inbox implements Input {
  readonly match = undefined;
  readonly decodes = true;
  stalled = false;
  /** The matches that have parked records. */
  readonly parking = new Set<Match>();
  readonly #owner: InboxOwner;
  readonly #cache: ReaderCache;

  constructor(
    readonly consumer: Consumer,
    owner: InboxOwner,
    cache: ReaderCache,
  ) {
    this.#owner = owner;
    this.#cache = cache;
  }

  accept(record: ChannelRecord): boolean {
    const { matches, lastMatchId } = this.#owner;
    const match = matches.get(record.source);
    // The news of a match may come after its first records, and resumes the reading.
    if (match === undefined) return record.source <= lastMatchId;
    if (match.endsAt !== undefined && record.seq > match.endsAt) return true;
    if (match.parked === undefined) {
      const cache = this.#cache;
      cache.refusedAll = false;
      if (this.#offer(match, record)) return true;
      if (cache.refusedAll || matches.size === 1) return false;
      Atomics.add(match.paused, 0, 1);
      this.parking.add(match);
    }
    (match.parked ??= []).push(copyOf(record));
    return true;
  }

  /** What a durability service has kept comes before what its participant's open writers send. */
  #offer(match: Match, record: ChannelRecord): boolean {
    if (this.parking.size > 0 && !match.finishing) {
      for (const other of this.parking) {
        if (other === match) break;
        if (other.data.weft?.serves && prefixOf(other.guid) === prefixOf(match.guid)) return false;
      }
    }
    return this.#owner.acceptFrom(match, record);
  }

  take(record: ChannelRecord): Sample | undefined {
    const match = this.#owner.matches.get(record.source);
    const isUsual = match?.matched && !match.earlier && this.parking.size === 0 && match.endsAt === undefined;
    return isUsual ? this.#owner.passFrom(match, record) : undefined;
  }

  /** Takes in the parked records that there is room for. */
  unpark(): void {
    for (const match of this.parking) {
      const parked = match.parked as ChannelRecord[];
      const refused = parked.findIndex((record) => !this.#offer(match, record));
      parked.splice(0, refused < 0 ? Infinity : refused);
      if (parked.length > 0) continue;
      match.parked = undefined;
      this.parking.delete(match);
      Atomics.sub(match.paused, 0, 1);
      this.consumer.notifyProducer();
    }
  }
}
