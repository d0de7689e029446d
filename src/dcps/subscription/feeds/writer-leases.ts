// Tells a reader which of its writers are alive (DDS 1.4, 2.2.3.11).
import type { ParticipantLiveliness } from '../../../discovery/data.js';
import { prefixOf } from '../../../rtps/messages/guid.js';
import { Alarm } from '../../infrastructure/alarm.js';
import { monotonic } from '../../../core/clock.js';
import type { Reader } from '../reader.js';
import type { Link } from './match.js';

export class WriterLeases {
  readonly #reader: Reader;
  /** The matched writers whose lease is finite. */
  readonly #leased = new Set<Link>();
  /** The participant's. */
  readonly #manual: Map<{ readonly guid: string }, () => void>;
  readonly #returned: (link: Link) => void;
  readonly #alarm = new Alarm(() => this.#check());

  /** `returned` is told of a writer that was out of reach for longer than its lease, and is back. */
  constructor(reader: Reader, returned: (link: Link) => void) {
    this.#reader = reader;
    this.#returned = returned;
    this.#manual = reader.subscriber.participant.manualWriters;
  }

  add(link: Link): void {
    this.#reader.raise('livelinessChanged', { aliveCount: 1, lastPublicationHandle: link.guid });
    if (link.lease === Infinity) return;
    this.#leased.add(link);
    if (!link.data.weft && link.data.qos.liveliness.kind === 'manualByParticipant')
      this.#manual.set(link, () => this.renew(link));
    this.#reader.subscriber.participant.assertionWatchers.add(this.#asserted);
    this.renew(link);
  }

  remove(link: Link): void {
    this.#leased.delete(link);
    this.#manual.delete(link);
    const count = link.alive ? { aliveCount: -1 } : { notAliveCount: -1 };
    this.#reader.raise('livelinessChanged', { ...count, lastPublicationHandle: link.guid });
  }

  renew(link: Link): void {
    if (!this.#leased.has(link)) return;
    link.renewed = monotonic();
    this.#alarm.set(link.renewed + link.lease);
    if (link.alive) return;
    link.alive = true;
    if (link.data.qos.liveliness.kind === 'automatic') this.#returned(link);
    this.#reader.raise('livelinessChanged', {
      aliveCount: 1,
      notAliveCount: -1,
      lastPublicationHandle: link.guid,
    });
  }

  /** A sample asserts its writer, and all in that one's participant that are manual by participant. */
  wrote(link: Link): void {
    if (link.lease !== Infinity) this.renew(link);
    if (this.#manual.size === 0) return;
    const prefix = prefixOf(link.guid);
    for (const [{ guid }, renew] of this.#manual) if (guid.startsWith(prefix)) renew();
  }

  /** Renews the lease if the writer has written to its ring, or asserted there, since the last look. */
  feel(link: Link): void {
    const pulse = link.consumer?.pulse ?? link.pulse;
    if (pulse !== link.pulse) this.renew(link);
    link.pulse = pulse;
  }

  readonly #asserted = (prefix: string, kind: ParticipantLiveliness): void => {
    for (const link of this.#leased) {
      const offered = link.data.qos.liveliness.kind;
      if (link.guid.startsWith(prefix) && (offered === kind || offered === 'automatic')) this.renew(link);
    }
  };

  #check(): void {
    const reader = this.#reader;
    // This thread may have been too busy to hear of assertions that came in time.
    reader.refresh();
    const now = monotonic();
    for (const link of this.#leased) {
      this.feel(link);
      if (!link.alive) continue;
      if (link.renewed + link.lease > now) {
        this.#alarm.set(link.renewed + link.lease);
        continue;
      }
      link.alive = false;
      reader.raise('livelinessChanged', {
        aliveCount: -1,
        notAliveCount: 1,
        lastPublicationHandle: link.guid,
      });
      reader.cache.loseOrigin(link);
    }
    reader.arrived();
  }

  close(): void {
    this.#alarm.clear();
    for (const link of this.#leased) this.#manual.delete(link);
    this.#reader.subscriber.participant.assertionWatchers.delete(this.#asserted);
  }
}
