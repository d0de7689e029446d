// What the actors need from a transport, be it UDP, a user's own link, or a list of them.
import type { Locator, Route } from '../rtps/messages/locator.js';
import type { PortMapping } from '../rtps/messages/ports.js';
import { forEachDatagram, type Train } from '../rtps/train.js';

/**
 * Takes one datagram, whose bytes may be reused afterwards. `source` is shared between calls and must not be changed.
 * Only `direct` sockets give a `stride`: the bytes are then several datagrams of that size, and the last may be shorter.
 */
export type Receive = (datagram: Uint8Array, source: Locator, stride?: number) => void;

export interface SocketCounters {
  /** Sends that the system rejected. UDP checks every 64th send to an address, and each one after a failure. */
  sendErrors: number;
  /** Sends to an address that the scope forbids, or that no interface in use leads to. */
  refused: number;
  /** Datagrams dropped because a queue was full. */
  overflowed: number;
  /** Datagrams received and dropped: from outside the scope, or larger than a receive buffer. */
  rejected: number;
}

export function newCounters(): SocketCounters {
  return { sendErrors: 0, refused: 0, overflowed: 0, rejected: 0 };
}

/** One port on every interface in use. It keeps no thread alive. */
export interface Sockets {
  /** The locators to announce. They change with the interfaces. */
  unicast(): Locator[];
  multicast(): Locator[];
  /** Is done with the bytes on return, and never throws. `priority` is the DDS transport priority. */
  send(datagram: Uint8Array, to: Locator, priority?: number): void;
  /** The same for several datagrams, in fewer calls and copies. Absent where they can only be sent one by one. */
  sendTrain?(train: Train, to: Locator, priority: number): void;
  /** The bytes that the system buffers for each socket, where that is known. */
  readonly receiveBuffer?: number | undefined;
  /** Receives a datagram from each socket that has one, without the event loop. Absent unless all can be read so. */
  readonly poll?: (() => boolean) | undefined;
  readonly counters: SocketCounters;
  /** Stops receiving at once, and resolves after what was queued is sent. */
  close(): Promise<void>;
}

export function sendTrain(sockets: Sockets, train: Train, to: Locator, priority: number): void {
  if (sockets.sendTrain) sockets.sendTrain(train, to, priority);
  else forEachDatagram(train, (datagram) => sockets.send(datagram, to, priority));
}

export interface Domain {
  domainId: number;
  /** Absent: the first free one. */
  participantId?: number;
  ports: PortMapping;
  /** The highest participant id that is always probed, here and at peers. Default 15. */
  maxParticipantIndex?: number;
}

/** One participant's view of the network, on one thread. */
export interface Network {
  /** Picks from a peer's locators. The route has none when the peer cannot be reached. */
  route(locators: readonly Locator[], heardFrom?: Locator): Route;
  /** Whether a peer that is heard from both is better reached by way of `source`. Absent: neither is. */
  prefers?(source: Locator, other: Locator): boolean;
  /** Where participant announcements go. Call it after `openDiscovery`, and again after each change. */
  announceTo(): Promise<Locator[]>;
  /** The hosts in `peers` that `announceTo` leaves out, for want of an address or a route. */
  unreached?(): string[];
  /** Whether the way to that locator may have a hop that is narrower than its route says. */
  mayNarrow?(locator: Locator): boolean;
  /** Claims a participant id. */
  openDiscovery(receive: Receive): Promise<Sockets & { participantId: number }>;
  /**
   * Index 0 has the well-known port for user data and its multicast group; the others take any port. `direct` lets it
   * load koffi, for faster calls.
   */
  openData(participantId: number, index: number, receive: Receive, direct?: boolean): Promise<Sockets>;
  /** Calls back after interfaces, routes or peer addresses changed, and the sockets have followed. */
  watch(onChange: () => void): void;
  /** Calls back, once for each cause, when datagrams are dropped for a reason that the user can mend. */
  onProblem(warn: (text: string) => void): void;
  /** Stops watching. Sockets are closed by whoever opened them. */
  close(): void;
}
