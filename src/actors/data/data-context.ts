import type { Budget } from '../../ring/budget.js';
import type { NotifierHandle, Notifiers, Notifier } from '../../ring/notifier.js';
import type { RegionPort } from '../../ring/regions.js';
import type { Engine } from '../../rtps/engine.js';
import type { GuidPrefix } from '../../rtps/messages/guid.js';
import type { ParticipantConfig } from '../config.js';
import type { AdaptivePolling } from './adaptive-polling.js';
import type { Host } from '../../runtime/host.js';
import type { Pacer } from '../../runtime/pacer.js';

/** What a data transport lends to its writer and reader actors. */
export interface DataContext {
  readonly host: Host;
  readonly config: ParticipantConfig;
  readonly engine: Engine;
  readonly pacer: Pacer;
  /** Absent where the worker cannot poll. */
  readonly polling: AdaptivePolling | undefined;
  readonly notifier: Notifier;
  readonly notifiers: Notifiers;
  readonly applicationNotifier: NotifierHandle;
  readonly regions: RegionPort;
  readonly budget: Budget;
  /** For the copies that forwarders keep until they are acknowledged. */
  readonly sendBudget: Budget;
  /** Told when a static participant has restarted, before its datagram is read. */
  readonly restartWatchers: Set<(prefix: GuidPrefix) => void>;
  /** Resolves once the datagrams that wait in the sockets have been read. */
  caughtUp(): Promise<void>;
}
