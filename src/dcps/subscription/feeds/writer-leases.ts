// Tells a reader which of its writers are alive (DDS 1.4, 2.2.3.11).
import type { ParticipantLiveliness } from '../../../discovery/data.js';
import { prefixOf } from '../../../rtps/messages/guid.js';
import { Alarm } from '../../infrastructure/alarm.js';
import { monotonic } from '../../../core/clock.js';
import type { Match } from './match.js';
import type { ReaderCore } from '../reader-core.js';
import { Assertions } from './assertions.js';

export class WriterLeases {
  readonly #reader: ReaderCore;
  /** The matched writers whose lease is finite. */
  readonly #leased = new Set<Match>();
  /** The participant's. */
  readonly #manual: Map<{ readonly guid: string }, () => void>;
  readonly #returned: (match: Match) => void;
  readonly #alarm = new Alarm(() => this.#check());

  /** `returned` is told of a writer that was out of reach for longer than its lease, and is back. */
  constructor(reader: ReaderCore, returned: (match: Match) => void) {
    this.#reader = reader;
    this.#returned = returned;
    this.#manual = reader.session.shared(Assertions).manualWriters;
  }

  add(match: Match): void {
    this.#reader.raise('livelinessChanged', { aliveCount: 1, lastPublicationHandle: match.guid });
    if (match.lease === Infinity) return;
    this.#leased.add(match);
    if (!match.data.weft && match.data.qos.liveliness.kind === 'manualByParticipant')
      this.#manual.set(match, () => this.renew(match));
    this.#reader.session.shared(Assertions).watchers.add(this.#asserted);
    this.renew(match);
  }

  remove(match: Match): void {
    this.#leased.delete(match);
    this.#manual.delete(match);
    const count = match.alive ? { aliveCount: -1 } : { notAliveCount: -1 };
    this.#reader.raise('livelinessChanged', { ...count, lastPublicationHandle: match.guid });
  }

  renew(match: Match): void {
    if (!this.#leased.has(match)) return;
    match.renewed = monotonic();
    this.#alarm.set(match.renewed + match.lease);
    if (match.alive) return;
    match.alive = true;
    if (match.data.qos.liveliness.kind === 'automatic') this.#returned(match);
    this.#reader.raise('livelinessChanged', {
      aliveCount: 1,
      notAliveCount: -1,
      lastPublicationHandle: match.guid,
    });
  }

  /** A sample asserts its writer, and all in that one's participant that are manual by participant. */
  wrote(match: Match): void {
    if (match.lease !== Infinity) this.renew(match);
    if (this.#manual.size === 0) return;
    const prefix = prefixOf(match.guid);
    for (const [{ guid }, renew] of this.#manual) if (guid.startsWith(prefix)) renew();
  }

  /** Renews the lease if the writer has written to its ring, or asserted there, since the last look. */
  feel(match: Match): void {
    const pulse = match.consumer?.pulse ?? match.pulse;
    if (pulse !== match.pulse) this.renew(match);
    match.pulse = pulse;
  }

  readonly #asserted = (prefix: string, kind: ParticipantLiveliness, isProtected: boolean): void => {
    for (const match of this.#leased) {
      if (match.data.protects?.liveliness && !isProtected) continue;
      const offered = match.data.qos.liveliness.kind;
      if (match.guid.startsWith(prefix) && (offered === kind || offered === 'automatic')) this.renew(match);
    }
  };

  #check(): void {
    const reader = this.#reader;
    // This thread may have been too busy to hear of assertions that came in time.
    reader.refresh();
    const now = monotonic();
    for (const match of this.#leased) {
      this.feel(match);
      if (!match.alive) continue;
      if (match.renewed + match.lease > now) {
        this.#alarm.set(match.renewed + match.lease);
        continue;
      }
      match.alive = false;
      reader.raise('livelinessChanged', {
        aliveCount: -1,
        notAliveCount: 1,
        lastPublicationHandle: match.guid,
      });
      reader.cache.loseOrigin(match);
    }
    reader.arrived();
  }

  close(): void {
    this.#alarm.clear();
    for (const match of this.#leased) this.#manual.delete(match);
    this.#reader.session.shared(Assertions).watchers.delete(this.#asserted);
  }
}
