// Turns an entity's changes of status into calls of listeners, its own or its owners' (DDS 1.4, 2.2.4.3).
import { messageOf } from '../../core/errors.js';
import type { StatusBoard, Statuses, StatusName, Totals } from './statuses.js';

export type Listener = (...args: never[]) => unknown;

/** The entity whose events these are. */
export interface EventSource {
  readonly label: string;
  readonly enabled: boolean;
  readonly closed: boolean;
  readonly statuses: StatusBoard;
  readonly session: { log(level: 'error', text: string, cause: unknown): void };
}

interface Pending {
  readonly name: keyof Statuses;
  /** The status as it was then. Without it, the listener gets the status as it is by delivery. */
  readonly totals?: object;
  readonly unheard?: () => void;
}

/** Statuses that can change with every sample. Their events are merged until they are delivered. */
const MERGED = new Set<StatusName>([
  'sampleLost',
  'sampleRejected',
  'requestedDeadlineMissed',
  'offeredDeadlineMissed',
]);

export class Events {
  /** Where an event goes that has no listener here. */
  parent: Events | undefined;
  readonly #source: EventSource;
  readonly #listeners = new Map<string, { listener: Listener; once: boolean }[]>();
  #pending: Pending[] = [];

  constructor(source: EventSource, parent: Events | undefined) {
    this.#source = source;
    this.parent = parent;
  }

  add(name: string, listener: Listener, once: boolean): void {
    this.#listeners.set(name, [...(this.#listeners.get(name) ?? []), { listener, once }]);
  }

  remove(name: string, listener: Listener): void {
    const rest = this.#listeners.get(name)?.filter((entry) => entry.listener !== listener) ?? [];
    if (rest.length > 0) this.#listeners.set(name, rest);
    else this.#listeners.delete(name);
  }

  /** The nearest that listens for an event. */
  targetOf(name: StatusName): Events | undefined {
    return this.#listeners.has(name) ? this : this.parent?.targetOf(name);
  }

  /** Listeners hear of the change on a later turn; if there is none, `unheard` runs. */
  post(name: keyof Statuses, totals?: object, unheard?: () => void): void {
    const merged = totals === undefined || MERGED.has(name);
    if (merged && this.#pending.some((event) => event.name === name)) return;
    if (this.#pending.push(merged ? { name } : { name, totals, unheard }) === 1) this.deliverSoon();
  }

  /** The application has read the status for itself. */
  withdraw(name: StatusName): void {
    this.#pending = this.#pending.filter((event) => event.name !== name || event.unheard);
  }

  deliverSoon(): void {
    // An entity that is being created has no listeners yet.
    if (this.#source.enabled && this.#pending.length > 0) setImmediate(() => this.#deliver());
  }

  /** One at a time, for a listener may read a status, which withdraws its events. */
  #deliver(): void {
    const source = this.#source;
    for (let left = this.#pending.length; left > 0 && this.#pending.length > 0 && !source.closed; left--) {
      const { name, totals, unheard } = this.#pending.shift() as Pending;
      const target = this.targetOf(name);
      if (!target) unheard?.();
      else if (source.statuses.changed.has(name)) {
        target.emit(name, source.statuses.read(name, totals as Totals<typeof name> | undefined), source);
      }
    }
    if (!source.closed) this.deliverSoon();
  }

  /** Calls this entity's own listeners, and says whether it has any. What they throw is logged. */
  emit(name: string, ...args: unknown[]): boolean {
    const entries = this.#listeners.get(name);
    const { session, label } = this.#source;
    const report = (error: unknown): void =>
      session.log('error', `${label} has a listener for ${name} that threw: ${messageOf(error)}`, error);
    for (const { listener, once } of entries ?? []) {
      if (once) this.remove(name, listener);
      try {
        const result = listener(...(args as never[]));
        if (result instanceof Promise) result.catch(report);
      } catch (error) {
        report(error);
      }
    }
    return entries !== undefined;
  }
}
