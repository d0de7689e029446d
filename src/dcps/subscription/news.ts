// Tells a reader's loops, waiters, conditions and listeners that samples have come, once the stack has unwound.
import type { Endpoint } from '../infrastructure/endpoints/endpoint.js';
import type { ReaderStatusName } from '../infrastructure/statuses.js';
import type { Group } from '../infrastructure/endpoints/group.js';
import type { Condition } from '../infrastructure/conditions.js';

export interface Sleeper {
  wake(): void;
}

/** What `News` needs of its reader. */
interface Listened extends Endpoint<'reader', ReaderStatusName> {
  readonly group: Group<'reader'>;
  readonly conditions: ReadonlySet<Condition>;
}

export class News {
  /** The loops that wait, and what takes the samples in the application's place. */
  readonly sleepers = new Set<Sleeper>();
  readonly #reader: Listened;
  /** Whether the `dataAvailable` status is set. */
  #available = false;
  #telling = false;

  constructor(reader: Listened) {
    this.#reader = reader;
  }

  arrived(): void {
    const { statuses, group: subscriber } = this.#reader;
    this.#available = true;
    statuses.changed.add('dataAvailable');
    subscriber.statuses.changed.add('dataOnReaders');
    this.#tellSoon();
  }

  /** The application has looked at the samples. */
  accessed(): void {
    if (!this.#available) return;
    const { statuses, group: subscriber } = this.#reader;
    this.#available = false;
    statuses.changed.delete('dataAvailable');
    subscriber.statuses.changed.delete('dataOnReaders');
  }

  /** A new listener hears of the samples that nobody has looked at. */
  replay(): void {
    if (this.#available) this.#tellSoon();
  }

  #tellSoon(): void {
    if (this.#telling) return;
    this.#telling = true;
    queueMicrotask(this.#tell);
  }

  readonly #tell = (): void => {
    const { failure, group: subscriber } = this.#reader;
    this.#telling = false;
    if (failure) return;
    this.wakeSleepers();
    this.notifyWaiters();
    if (!this.#available) return;
    const target = subscriber.events.targetOf('dataOnReaders');
    if (!target) this.announce();
    else if (subscriber.statuses.changed.delete('dataOnReaders')) target.emit('dataOnReaders', subscriber);
  };

  wakeSleepers(): void {
    if (this.sleepers.size > 0) for (const sleeper of [...this.sleepers]) sleeper.wake();
  }

  notifyWaiters(): void {
    const reader = this.#reader;
    reader.waiters.notify();
    if (reader.conditions.size > 0) for (const condition of reader.conditions) condition.signal();
    reader.signalStatus();
    reader.group.signalStatus();
  }

  /** Calls the `dataAvailable` listener, if there is one and there is news. */
  announce(): void {
    const target = this.#available && this.#reader.events.targetOf('dataAvailable');
    if (!target) return;
    this.accessed();
    target.emit('dataAvailable', this.#reader);
  }
}
