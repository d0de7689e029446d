// Turns a datagram into a plain message that holds only what its sender may say, and has protected as it must
// (DDS Security 1.1, 9.5.3.3.5 and 9.5.3.3.6). `encoder.ts` shows the layers.
import { copyBytes } from '../../cdr/memory.js';
import { asBuffer } from '../../core/bytes.js';
import { MESSAGE_SUBMESSAGE } from '../../discovery/private-wire.js';
import { ENTITYID_UNKNOWN, guidToBytes, type GuidPrefix } from '../../rtps/messages/guid.js';
import * as rtps from '../../rtps/messages/wire.js';
import { discard, HEADER_BYTES, TAG_BYTES, type Opener } from './cipher.js';
import type { KeyTable, Link, Peer } from './key-table.js';
import * as wire from './wire.js';

const MAX_DATAGRAM = 2 ** 16;
const EVERYONE = new Uint8Array(12);

/** Where the postfix of that id starts which follows `at`, or 0. */
function postfixAfter(bytes: Buffer, at: number, id: number): number {
  for (let end; (end = wire.endOf(bytes, at)) > 0; at = end)
    if (bytes[at] === id) return end - at >= wire.POSTFIX_SIZE ? at : 0;
  return 0;
}

function macAt(bytes: Buffer, postfix: number, { material: { receiver } }: Opener): Buffer | undefined {
  if (!receiver) return undefined;
  const end = wire.endOf(bytes, postfix);
  for (let at = postfix + wire.POSTFIX_SIZE; at + wire.MAC_SIZE <= end; at += wire.MAC_SIZE)
    if (bytes.readUInt32BE(at) === receiver.id) return bytes.subarray(at + 4, at + wire.MAC_SIZE);
  return undefined;
}

/** What lies between the prefix at `at` and its postfix, if it is genuine. */
function unwrap(bytes: Buffer, at: number, postfix: number, opener: Opener): Buffer | undefined {
  let [start, end] = [at + wire.PREFIX_SIZE, postfix];
  if (opener.encrypts) {
    if (bytes[start] !== wire.SEC_BODY || start + wire.BODY_SIZE > postfix) return undefined;
    start += wire.BODY_SIZE;
    end = start + bytes.readUInt32BE(start - 4);
    if (end > postfix) return undefined;
  }
  const tag = bytes.subarray(postfix + 4, postfix + 4 + TAG_BYTES);
  return opener.open(bytes, at + 4, bytes.subarray(start, end), tag, macAt(bytes, postfix, opener));
}

function openPayload(bytes: Buffer, at: number, end: number, opener: Opener): Buffer | undefined {
  const open = (start: number, stop: number): Buffer | undefined =>
    stop < start || stop + TAG_BYTES > end
      ? undefined
      : opener.open(bytes, at, bytes.subarray(start, stop), bytes.subarray(stop, stop + TAG_BYTES));
  const start = at + HEADER_BYTES;
  if (opener.encrypts) return open(start + 4, start + 4 + bytes.readUInt32BE(start));
  // A signed payload has no length, and Fast DDS puts its padding after the MAC.
  for (let padding = 0; padding < 4; padding++) {
    const plain = open(start, end - padding - 4 - TAG_BYTES);
    if (plain) return plain;
  }
  return undefined;
}

export class Decoder {
  readonly #table: KeyTable;
  readonly #prefix: Uint8Array;
  readonly #out = Buffer.allocUnsafeSlow(MAX_DATAGRAM);
  // The call in progress.
  #at = 0;
  #peer: Peer | undefined;
  #isWrapped = false;
  #isForUs = true;
  #hasContent = false;
  /** Whether any part of the last datagram was dropped. */
  hasRefused = false;

  constructor(table: KeyTable, prefix: GuidPrefix) {
    this.#table = table;
    this.#prefix = guidToBytes(prefix);
  }

  /** Nothing if nothing is left. The next call overwrites the result. */
  decode(datagram: Uint8Array): Uint8Array | undefined {
    const bytes = asBuffer(datagram);
    this.hasRefused = this.#hasContent = this.#isWrapped = false;
    this.#isForUs = true;
    const isMessage = bytes.length >= rtps.HEADER_SIZE && bytes.readUInt32BE(0) === rtps.MAGIC;
    if (!isMessage || bytes.length > MAX_DATAGRAM) return this.#refuse();
    this.#peer = this.#table.peerAt(bytes, 8);
    this.#at = 0;
    this.#copy(bytes, 0, rtps.HEADER_SIZE);
    if (bytes[rtps.HEADER_SIZE] === wire.SRTPS_PREFIX) this.#message(bytes);
    else this.#submessages(bytes, rtps.HEADER_SIZE, undefined);
    return this.#hasContent ? this.#out.subarray(0, this.#at) : undefined;
  }

  #refuse(): undefined {
    this.hasRefused = true;
  }

  #copy(bytes: Buffer, start: number, end: number): void {
    copyBytes(this.#out, this.#at, bytes, start, end);
    this.#at += end - start;
  }

  /** Copies a submessage, with `payload` in place of all after `end`. Its length may have meant "the rest". */
  #keep(bytes: Buffer, at: number, end: number, payload?: Buffer): void {
    const start = this.#at;
    this.#copy(bytes, at, end);
    if (payload) this.#copy(payload, 0, payload.length);
    const length = this.#at - start - 4;
    if (bytes[at + 1] & rtps.FLAG_LITTLE_ENDIAN) this.#out.writeUInt16LE(length, start + 2);
    else this.#out.writeUInt16BE(length, start + 2);
  }

  #message(bytes: Buffer): void {
    const at = rtps.HEADER_SIZE;
    const opener = this.#peer?.opener;
    const postfix = postfixAfter(bytes, at + wire.PREFIX_SIZE, wire.SRTPS_POSTFIX);
    const plain = opener && postfix > 0 ? unwrap(bytes, at, postfix, opener) : undefined;
    if (!plain || (this.#peer?.keys.isWeft && !opener?.isFresh(bytes, at + 4))) return this.#refuse();
    this.#isWrapped = true;
    this.#submessages(plain, 0, undefined);
    if (opener?.encrypts) discard(plain);
  }

  /** `via` is the key that these came under. */
  #submessages(bytes: Buffer, from: number, via: Opener | undefined): void {
    for (let at = from, end; at < bytes.length; at = end) {
      const id = bytes[at];
      if ((end = wire.endOf(bytes, at)) === 0) return this.#refuse();
      if (id === wire.SEC_PREFIX && !via) {
        const postfix = postfixAfter(bytes, at + wire.PREFIX_SIZE, wire.SEC_POSTFIX);
        if (postfix === 0) return this.#refuse();
        if (this.#isForUs) this.#protected(bytes, at, postfix);
        end = wire.endOf(bytes, postfix);
      } else if (id === rtps.INFO_SRC) {
        // Nobody speaks for another: the keys were chosen by the header.
        if (end - at < rtps.INFO_SRC_SIZE || bytes.compare(this.#out, 8, 20, at + 12, at + 24) !== 0)
          return this.#refuse();
        this.#keep(bytes, at, end);
      } else if (id === rtps.INFO_DST) {
        const to = bytes.subarray(at + 4, Math.min(end, at + 16));
        this.#isForUs = to.equals(this.#prefix) || to.equals(EVERYONE);
      } else if (id === rtps.INFO_TS) this.#keep(bytes, at, end);
      else if (this.#isForUs) this.#submessage(bytes, at, end, via);
    }
  }

  #protected(bytes: Buffer, at: number, postfix: number): void {
    const peer = this.#peer;
    const link = peer?.byKey
      .get(bytes.readUInt32BE(at + 8))
      ?.findLast(({ submessage }) => !submessage?.material.receiver || macAt(bytes, postfix, submessage));
    const opener = link?.submessage;
    const plain = opener && unwrap(bytes, at, postfix, opener);
    if (!plain || (opener.material.id === 0 && link.sealers.submessage?.hasSealed(bytes, at + 4)))
      return this.#refuse();
    if (peer?.keys.isWeft && !this.#isWrapped && !opener.isFresh(bytes, at + 4)) return this.#refuse();
    this.#submessages(plain, 0, opener);
    if (opener.encrypts) discard(plain);
  }

  #submessage(bytes: Buffer, at: number, end: number, via: Opener | undefined): void {
    const [id, peer] = [bytes[at], this.#peer];
    const isWrapped = this.#isWrapped || !this.#table.sealer;
    const senderAt = wire.senderAt(id);
    if (senderAt === 0) {
      // What Weft does not know, it would skip.
      if (!wire.isAboutPath(id) && id !== MESSAGE_SUBMESSAGE) return;
      if (!peer || !isWrapped || (id === MESSAGE_SUBMESSAGE && peer.keys.isAuthenticated))
        return this.#refuse();
      return this.#accept(bytes, at, end);
    }
    if (at + 16 > end) return this.#refuse();
    const from = bytes.readUInt32BE(at + senderAt);
    if (wire.needsNoKey(from))
      return wire.hasPayload(id) && this.#table.isForDiscovery
        ? this.#accept(bytes, at, end)
        : this.#refuse();
    const links = peer?.byRemote.get(from);
    if (!links || !admits(links, isWrapped, via)) return this.#refuse();
    const to = bytes.readUInt32BE(at + wire.receiverAt(senderAt));
    if (to !== ENTITYID_UNKNOWN && !peer?.find(to, from)) return this.#refuse();
    const opener = wire.hasPayload(id) ? links.findLast(hasPayloadKey)?.payload : undefined;
    const payload = opener ? wire.payloadAt(bytes, at, end) : end;
    if (!opener || payload === end) return this.#accept(bytes, at, end);
    const plain = payload + HEADER_BYTES + 4 <= end ? openPayload(bytes, payload, end, opener) : undefined;
    // A payload's MAC does not cover its sequence number.
    const mayBeReplayed = peer?.keys.isWeft && !this.#isWrapped && !via;
    if (!plain || (mayBeReplayed && !opener.isFresh(bytes, payload))) return this.#refuse();
    this.#accept(bytes, at, payload, plain);
    if (opener.encrypts) discard(plain);
  }

  #accept(bytes: Buffer, at: number, end: number, payload?: Buffer): void {
    this.#keep(bytes, at, end, payload);
    this.#hasContent = true;
  }
}

const hasPayloadKey = ({ payload }: Link): boolean => payload !== undefined;

/** A remote endpoint is held to the strictest of its links, and to its own key. */
function admits(links: readonly Link[], isWrapped: boolean, via: Opener | undefined): boolean {
  let needsKey = false;
  let hasKey = false;
  for (const { submessage, isUnwrapped } of links) {
    if (!isWrapped && !isUnwrapped) return false;
    needsKey ||= submessage !== undefined;
    hasKey ||= via !== undefined && submessage === via;
  }
  return hasKey || !needsKey;
}
