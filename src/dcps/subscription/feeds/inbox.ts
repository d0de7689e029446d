// The one source through which all of a reader's UDP writers come. Each record names its link.
//
// A record that must wait, for room in its instance or for another writer, would hold up every writer. So it is parked with its link, as are that
// link's later records, and the reader's actor is told to add no more of them. That bounds what is parked by what
// the inbox holds.
import { copyMemory, memoryOf } from '../../../cdr/memory.js';
import type { Consumer } from '../../../ring/consumer.js';
import type { ChannelRecord } from '../../../ring/cursor.js';
import { CHUNK_PAYLOAD, Flag } from '../../../ring/layout.js';
import { prefixOf } from '../../../rtps/messages/guid.js';
import type { ReaderCache } from '../cache/cache.js';
import type { Link } from './match.js';
import type { Source } from './ring-feed.js';
import type { Sample } from '../sample.js';

export interface InboxOwner {
  readonly links: ReadonlyMap<number, Link>;
  /** The highest link that the reader has been told of. */
  readonly lastLinkId: number;
  /** `false` means not yet. */
  acceptFrom(link: Link, record: ChannelRecord): boolean;
  passFrom(link: Link, record: ChannelRecord): Sample | undefined;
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

export class Inbox implements Source {
  readonly link = undefined;
  readonly decodes = true;
  stalled = false;
  /** The links that have parked records. */
  readonly parking = new Set<Link>();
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
    const { links, lastLinkId } = this.#owner;
    const link = links.get(record.source);
    // The news of a link may come after its first records, and resumes the reading.
    if (link === undefined) return record.source <= lastLinkId;
    if (link.endsAt !== undefined && record.seq > link.endsAt) return true;
    if (link.parked === undefined) {
      const cache = this.#cache;
      cache.refusedAll = false;
      if (this.#offer(link, record)) return true;
      if (cache.refusedAll || links.size === 1) return false;
      Atomics.add(link.paused, 0, 1);
      this.parking.add(link);
    }
    (link.parked ??= []).push(copyOf(record));
    return true;
  }

  /** What a durability service has kept comes before what its participant's open writers send. */
  #offer(link: Link, record: ChannelRecord): boolean {
    if (this.parking.size > 0 && !link.finishing) {
      for (const other of this.parking) {
        if (other === link) break;
        if (other.data.weft?.serves && prefixOf(other.guid) === prefixOf(link.guid)) return false;
      }
    }
    return this.#owner.acceptFrom(link, record);
  }

  take(record: ChannelRecord): Sample | undefined {
    const link = this.#owner.links.get(record.source);
    const isUsual = link?.matched && !link.earlier && this.parking.size === 0 && link.endsAt === undefined;
    return isUsual ? this.#owner.passFrom(link, record) : undefined;
  }

  /** Takes in the parked records that there is room for. */
  unpark(): void {
    for (const link of this.parking) {
      const parked = link.parked as ChannelRecord[];
      const refused = parked.findIndex((record) => !this.#offer(link, record));
      parked.splice(0, refused < 0 ? Infinity : refused);
      if (parked.length > 0) continue;
      link.parked = undefined;
      this.parking.delete(link);
      Atomics.sub(link.paused, 0, 1);
      this.consumer.ringProducer();
    }
  }
}
