import type { BellHandle } from '../channel/doorbell.js';
import type { EndpointData } from '../discovery/data.js';
import type { EndpointQos } from '../qos/policies.js';
import type { Guid } from '../rtps/guid.js';
import type { LinkMessage } from './link-messages.js';
import type { Peers } from './peers.js';
import type { Presence } from './presence.js';
import type { LocalEndpoint, Mismatch, Path } from './protocols.js';
import type { ActorSystem, Address, Arguments } from './runtime.js';

/** What the participant actor lends to the links of its endpoints. */
export interface LinkContext {
  readonly system: ActorSystem;
  readonly presence: Presence;
  readonly peers: Peers;
  stationBell(index: number): BellHandle;
  /** Sends to a handle, and rings in case its thread is blocked. */
  tell<P, K extends keyof P & string>(to: Address<P>, name: K, ...args: Arguments<P, K>): void;
  /** Rings the application thread for one endpoint. */
  ring(token: number): void;
  ringStation(index: number, token: number): void;
  transmit(message: LinkMessage): void;
  /** A number greater than any before it. */
  nextId(): number;
}

/** One local endpoint's connections to those it matches. */
export interface Links {
  endpoint: LocalEndpoint;
  /** What Weft peers need to know of the endpoint. */
  readonly properties: Record<string, string>;
  /** Also called when a matched endpoint's data or route changes. */
  match(remote: EndpointData): void;
  /** `mismatch` is absent when the remote endpoint is gone. */
  unmatch(remote: Guid, mismatch?: Mismatch): void;
  receive(message: LinkMessage, mismatch: Mismatch | undefined): void;
  /** The path of each matched endpoint, or what it waits for. */
  paths(): Map<Guid, Path | string>;
  /** Rings for whatever a lost wake-up or a damaged ring has left waiting. */
  patrol(): void;
  close(): Promise<void>;
}

/** The records of each instance that a writer keeps for late joiners. */
export function historyDepthOf({ history, resourceLimits }: EndpointQos): number {
  return history.kind === 'keepLast' ? history.depth : resourceLimits.maxSamplesPerInstance;
}

export const isReliable = (qos: EndpointQos): boolean => qos.reliability.kind === 'reliable';
export const isDurable = (qos: EndpointQos): boolean => qos.durability.kind !== 'volatile';
