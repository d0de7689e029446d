import type { MessagePort } from 'node:worker_threads';
import { RegionPort } from '../ring/regions.js';
import { ActorSystem, addressOf } from './actor-system.js';
import { readByBell } from './bell.js';

export const APP_THREAD = 'app';
export const CONTROL_THREAD = 'control';
/** The actors of a UDP worker, when they are co-located in the control worker and have no thread to themselves. */
export const COLOCATED = 'udp';
/** The same, when they run on the application's thread. */
export const ON_CALLER = 'caller';
export const udpThread = (index: number): string => `udp${index}`;

/** Who started the workers. A thread that is blocked gets no event when one of them ends. */
export const SUPERVISOR = addressOf<{ dying(thread: string, cause: unknown): void }>(
  APP_THREAD,
  'supervisor',
);

/** The ports between two threads. Samples' memory has its own, where samples cross. */
export interface Connection {
  readonly messages: MessagePort;
  readonly regions?: MessagePort;
  readonly bell?: MessagePort;
}

/** What the actors of one thread share. */
export class Host {
  readonly system: ActorSystem;
  readonly #regions = new Map<string, RegionPort>();

  constructor(thread: string) {
    this.system = new ActorSystem(thread);
  }

  connect(thread: string, { messages, regions, bell }: Connection): void {
    if (bell) readByBell(bell, regions ? [messages, regions] : [messages]);
    this.system.connect(thread, messages);
    if (regions) this.#regions.set(thread, new RegionPort(regions));
  }

  regions(thread: string): RegionPort {
    return this.#regions.get(thread) as RegionPort;
  }

  close(): void {
    this.system.close();
    for (const port of this.#regions.values()) port.close();
  }
}
