// Tells writers how many bytes they may have on their way to this socket. writer/socket-room.ts asks, and says why.
import type { GuidPrefix } from '../messages/guid.js';

/** The share of a socket's buffer that payloads can count on. The system charges up to 4 KiB for a packet of 1,500. */
const USABLE_SHARE = 1 / 3;
/** Milliseconds for which a participant that has asked keeps its share: the frame time of a slow camera. */
const SHARE_LIFETIME = 250;

export class RoomAnswers {
  /** When each asked last. */
  readonly #askers = new Map<GuidPrefix, number>();

  /** An equal share of a buffer of `size` bytes. */
  shareOf(size: number, asker: GuidPrefix, now: number): number {
    const askers = this.#askers;
    askers.set(asker, now);
    if (askers.size > 1)
      for (const [other, at] of askers) if (now - at > SHARE_LIFETIME) askers.delete(other);
    return Math.floor((size * USABLE_SHARE) / askers.size);
  }
}
