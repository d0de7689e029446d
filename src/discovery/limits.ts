// The limits on what peers can make a participant hold, and warnings that are given once.
import { MalformedError } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { EngineCounters } from '../rtps/options.js';
import type { EndpointData } from './data.js';
import type { ResolvedDiscoveryOptions } from './options.js';

const EFFECTS = {
  maxRemoteParticipants: 'Further participants are not discovered',
  maxRemoteEndpoints: 'Further writers and readers are not discovered',
  maxLocatorsPerParticipant: "A peer's further addresses are not used",
  maxAnnouncementLocators: 'Further addresses get no announcements',
  maxStringLength: 'A participant or endpoint with a longer name or expression is not discovered',
  maxAnnouncementSize: 'A participant or endpoint with a larger announcement is not discovered',
} as const;

type LimitName = keyof typeof EFFECTS;

/** An announcement that is over a limit, which has had its warning. */
export class OverLimitError extends MalformedError {}

/** A participant's memory budget, as discovery draws on it. */
export interface MemoryAllowance {
  readonly maxBuffered: number;
  readonly maxSampleSize: number;
  /** Replaces what `key` holds, and with 0 frees it. `false` if there is no room. */
  hold(key: string, bytes: number): boolean;
}

/** About what each takes besides its announcement's bytes. A participant has the state of five reliable streams. */
const PARTICIPANT_OVERHEAD = 4096;
const ENDPOINT_OVERHEAD = 512;

function endpointSize({
  topicName,
  typeName,
  qos,
  contentFilter,
  weft,
  unicast,
  multicast,
}: EndpointData): number {
  const rest = JSON.stringify([topicName, typeName, qos.partition, contentFilter, weft, unicast, multicast]);
  return ENDPOINT_OVERHEAD + rest.length + qos.userData.length + qos.groupData.length + qos.topicData.length;
}

export class Limits {
  readonly #options: ResolvedDiscoveryOptions;
  readonly #warning: (text: string) => void;
  readonly #warned = new Set<string>();
  readonly #memory: MemoryAllowance | undefined;

  constructor(options: ResolvedDiscoveryOptions, warning: (text: string) => void, memory?: MemoryAllowance) {
    this.#memory = memory;
    this.#options = options;
    this.#warning = warning;
  }

  /** `cause` is one of a fixed few, so that a peer cannot fill the log. */
  warnOnce(cause: string, text: string): void {
    if (this.#warned.has(cause)) return;
    this.#warned.add(cause);
    this.repeat(text);
  }

  /** Passes on a warning that another `Limits` gave, unless this one has said the same. */
  repeat(text: string): void {
    if (this.#warned.has(text)) return;
    this.#warned.add(text);
    this.#warning(text);
  }

  allows(name: LimitName, amount: number): boolean {
    const limit = this.#options[name];
    if (amount <= limit) return true;
    this.warnOnce(
      name,
      `The limit discovery.${name} (${limit}) is reached. ${EFFECTS[name]}; raise it if needed.`,
    );
    return false;
  }

  /** Its announcement is kept both as bytes and as data. */
  affordsParticipant(prefix: string, announcement: Uint8Array): boolean {
    return this.#affords('participant', prefix, PARTICIPANT_OVERHEAD + 2 * announcement.length);
  }

  affordsEndpoint(endpoint: EndpointData): boolean {
    return !this.#memory || this.#affords(endpoint.kind, endpoint.guid, endpointSize(endpoint));
  }

  /** Under a budget, that is how one that is too large to be put together shows. */
  lost(what: string, from: string): void {
    if (!this.#memory) return;
    this.warnOnce(
      'memory lost',
      `A ${what} from participant ${from} is lost. The memoryBudget allows one of ${this.#memory.maxSampleSize} bytes; raise it if needed.`,
    );
  }

  /** A participant or an endpoint has gone. */
  free(id: string): void {
    this.#memory?.hold(id, 0);
  }

  #affords(kind: string, id: string, bytes: number): boolean {
    if (this.#memory?.hold(id, bytes) !== false) return true;
    this.warnOnce(
      `memory ${kind}`,
      `The participant's memoryBudget has no room for the announcement of ${kind} ${id}. That and further ones are not discovered; raise memoryBudget if needed.`,
    );
    return false;
  }

  demand(name: LimitName, amount: number): void {
    if (!this.allows(name, amount)) throw new OverLimitError(`${amount} is over ${name}.`);
  }
}

/** Runs `read` on a peer's bytes. If they are bad, it counts them and warns once about `what`. */
export type Guard = (what: string, from: string, read: () => void) => void;

export function guardOf(
  counters: EngineCounters,
  limits: Limits,
  nameOf?: (prefix: string) => string | undefined,
): Guard {
  return (what, from, read) => {
    try {
      read();
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      if (error instanceof OverLimitError) return void counters.dropped++;
      counters.malformed++;
      const name = nameOf?.(from);
      limits.warnOnce(
        what,
        `A ${what} from participant ${from}${name ? ` (${quote(name)})` : ''} is dropped. ${error.message}`,
      );
    }
  };
}
