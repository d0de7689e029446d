import type { EndpointData, ParticipantData } from '../../discovery/data.js';
import type { Session } from '../infrastructure/session.js';

export type Discovered = ParticipantData | EndpointData;
export type DirectoryWatcher = (data: Discovered, present: boolean) => void;

export const isEndpoint = (data: Discovered): data is EndpointData => 'guid' in data;

/** The application thread's copy of what discovery knows. It is kept only once something asks for it. */
export class Directory {
  readonly entries = new Map<string, Discovered>();
  readonly watchers = new Set<DirectoryWatcher>();
  readonly #session: Session;
  #started: Promise<void> | undefined;

  constructor(session: Session) {
    this.#session = session;
  }

  /** Resolves when `entries` holds all that is known so far. */
  start(): Promise<void> {
    return (this.#started ??= this.#session.call('watchDiscovery').then(() => this.#session.system.pump()));
  }

  discovered(data: Discovered): void {
    this.entries.set(isEndpoint(data) ? data.guid : data.prefix, data);
    for (const watcher of this.watchers) watcher(data, true);
  }

  lost(id: string): void {
    const data = this.entries.get(id);
    if (!data) return;
    this.entries.delete(id);
    for (const watcher of this.watchers) watcher(data, false);
  }

  endpointsOn(topicName: string): EndpointData[] {
    return [...this.entries.values()].filter(isEndpoint).filter((data) => data.topicName === topicName);
  }
}
