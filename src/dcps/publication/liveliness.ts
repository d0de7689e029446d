// The writer's side of manual liveliness (DDS 1.4, 2.2.3.11). The participant actor keeps up the automatic kind.
import { Alarm } from '../infrastructure/alarm.js';
import { monotonic } from '../../core/clock.js';
import type { Session } from '../infrastructure/session.js';

/** Tells when a lease has run out, once for each time that it does. */
export class Lease {
  readonly duration: number;
  #renewed = monotonic();
  readonly #alarm: Alarm;

  constructor(duration: number, onLost: () => void) {
    this.duration = duration;
    this.#alarm = new Alarm(() => {
      if (monotonic() >= this.#renewed + duration) onLost();
      else this.#alarm.set(this.#renewed + duration);
    });
    this.renew(this.#renewed);
  }

  renew(now: number): void {
    this.#renewed = now;
    this.#alarm.set(now + this.duration);
  }

  close(): void {
    this.#alarm.clear();
  }
}

/** The longest that peers hear of an assertion late, so that a busy writer does not send one for each sample. */
const MAX_DELAY = 50;

/** The leases of a participant's `manualByParticipant` writers, which any of its writers renews. */
export class ManualLiveliness {
  readonly leases = new Set<Lease>();
  readonly #session: Session;
  #quietUntil = 0;
  readonly #trailing = new Alarm(() => this.#announce(monotonic()));

  constructor(session: Session) {
    this.#session = session;
  }

  assert(): void {
    if (this.leases.size === 0) return;
    const now = monotonic();
    for (const lease of this.leases) lease.renew(now);
    if (now >= this.#quietUntil) this.#announce(now);
    else this.#trailing.set(this.#quietUntil);
  }

  #announce(now: number): void {
    this.#trailing.clear();
    this.#quietUntil = now + Math.min(MAX_DELAY, ...[...this.leases].map(({ duration }) => duration / 10));
    this.#session.send('assertLiveliness');
  }

  close(): void {
    this.#trailing.clear();
  }
}
