// The link that a user supplies, and its check. `custom.ts` has the frames that it carries.
import { checkInteger, checkList, refuse } from '../core/checks.js';
import { MIN_DATAGRAM } from '../rtps/messages/locator.js';
import { MAX_DATAGRAM } from './options.js';

/** A link of your own. It carries whole frames, and may lose, repeat or reorder them. */
export interface Transport {
  /** This end's number on the link, from 0 to 65534. Each participant needs its own. */
  readonly address: number;
  /** The largest frame that the link carries, from 520 to 65500 bytes. */
  readonly maxDatagram: number;
  /** The addresses to announce to. Default: announcements go to everyone. */
  readonly peers?: readonly number[];
  /** How many received frames may wait to be processed. More are dropped. Default 1024. */
  readonly receiveBuffers?: number;
  /**
   * Sends a frame, which it may keep, to an address, or to everyone when `to` is `undefined`. A link
   * may ignore `to`: receivers drop what is not theirs. An error, thrown or promised, counts as a loss.
   */
  send(frame: Uint8Array, to: number | undefined): unknown;
  /** Called when the participant starts. Pass each frame that arrives to `receive`, which copies it. */
  open(receive: (frame: Uint8Array) => void): void;
  /** Called when the participant has closed. */
  close?(): void | Promise<void>;
}

/** The bytes of a frame before its RTPS message. */
export const HEADER_SIZE = 8;
/** The address of all ends of a link. */
export const EVERYONE = 0xffff;

/** Throws unless `transport` is a usable `Transport`. */
export function checkTransport(transport: Transport): void {
  if (typeof transport !== 'object' || transport === null) refuse('transport', transport, 'an object');
  for (const name of ['send', 'open'] as const) {
    if (typeof transport[name] !== 'function') refuse(`transport.${name}`, transport[name], 'a function');
  }
  const checkAddress = (path: string, value: unknown): number => checkInteger(path, value, 0, EVERYONE - 1);
  checkAddress('transport.address', transport.address);
  checkList('transport.peers', transport.peers, checkAddress);
  checkInteger('transport.maxDatagram', transport.maxDatagram, MIN_DATAGRAM + HEADER_SIZE, MAX_DATAGRAM);
  checkInteger('transport.receiveBuffers', transport.receiveBuffers ?? 1, 1, 1_000_000);
}
