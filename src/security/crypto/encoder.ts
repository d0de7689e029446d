// Turns the plain messages of an RTPS engine into protected ones (DDS Security 1.1, 9.5.3.3.4). From the inside out:
//
//   payload      header, [length,] payload, MAC                    of each DATA and DATA_FRAG by itself
//   submessage   SEC_PREFIX, [SEC_BODY] submessage, SEC_POSTFIX
//   message      RTPS header, SRTPS_PREFIX, [SEC_BODY] INFO_SRC and submessages, SRTPS_POSTFIX
//
// The parts in brackets are there when it encrypts. For a Weft peer, one SEC_PREFIX covers a run of submessages
// between the same two endpoints, since each use of the cipher costs as much as several kilobytes do.
import { copyBytes } from '../../cdr/memory.js';
import { asBuffer } from '../../core/bytes.js';
import { MESSAGE_SUBMESSAGE, PROBE_SUBMESSAGE } from '../../discovery/private-wire.js';
import { ENTITYID_UNKNOWN } from '../../rtps/messages/guid.js';
import { MIN_DATAGRAM } from '../../rtps/messages/locator.js';
import { PID_KEY_HASH } from '../../rtps/messages/pids.js';
import * as rtps from '../../rtps/messages/wire.js';
import type { KeyMaterial } from '../plugins.js';
import { HEADER_BYTES, TAG_BYTES, type Sealer } from './cipher.js';
import type { KeyTable, Peer, Sealers } from './key-table.js';
import * as wire from './wire.js';

type Receivers = readonly NonNullable<KeyMaterial['receiver']>[];

const NOBODY: Receivers = [];
const UNPROTECTED: Sealers = { submessage: undefined };
const INFO_DST_SIZE = 16;
const INFO_TS_SIZE = 12;
const RUN_OPENING = rtps.INFO_SRC_SIZE + wire.PREFIX_SIZE + wire.BODY_SIZE;

export class Encoder {
  readonly #table: KeyTable;
  readonly #out = Buffer.allocUnsafeSlow(2 ** 16 + wire.OVERHEAD);
  // The call in progress.
  #plain: Buffer = this.#out;
  #limit = 0;
  #send!: (datagram: Uint8Array) => void;
  #peer: Peer | undefined;
  /** Where the plain message has its latest INFO_DST, INFO_SRC and INFO_TS, or 0. */
  #destination = 0;
  #source = 0;
  #time = 0;
  /** The end of the open datagram, or 0. */
  #at = 0;
  #sealer: Sealer | undefined;
  #writtenSource = 0;
  #writtenTime = 0;
  /** The run of submessages that is open, if it has a sealer. */
  #runSealer: Sealer | undefined;
  #runAt = 0;
  #runTo = 0;
  #runReceivers = NOBODY;

  constructor(table: KeyTable) {
    this.#table = table;
  }

  /** Sends datagrams of up to `limit` bytes. A message must be `OVERHEAD` shorter than that, and come from Weft. */
  encode(message: Uint8Array, limit: number, send: (datagram: Uint8Array) => void): void {
    const plain = (this.#plain = asBuffer(message));
    this.#limit = limit;
    this.#send = send;
    this.#peer = undefined;
    this.#destination = this.#source = this.#time = 0;
    for (let at = rtps.HEADER_SIZE, end; (end = wire.endOf(plain, at)) > 0; at = end) {
      const id = plain[at];
      if (id === rtps.INFO_TS) this.#time = at;
      else if (id === rtps.INFO_SRC) [this.#source, this.#time] = [at, 0];
      else if (id === rtps.INFO_DST) {
        this.#finish();
        this.#destination = at;
        this.#peer = this.#table.peerAt(plain, at + 4);
      } else this.#submessage(id, at, end);
    }
    this.#finish();
  }

  #submessage(id: number, at: number, end: number): void {
    const [table, peer] = [this.#table, this.#peer];
    const senderAt = wire.senderAt(id);
    if (senderAt === 0) {
      const isSent = wire.isAboutPath(id) || (id === MESSAGE_SUBMESSAGE && !peer?.keys.isAuthenticated);
      if (!peer || !isSent) return;
      this.#add(at, end, table.sealer, UNPROTECTED, 0, NOBODY);
      if (id === PROBE_SUBMESSAGE && end >= MIN_DATAGRAM) this.#stretch(end - at, end + wire.OVERHEAD);
      return;
    }
    const from = this.#plain.readUInt32BE(at + senderAt);
    if (wire.needsNoKey(from)) return this.#add(at, end, undefined, UNPROTECTED, 0, NOBODY);
    if (this.#destination === 0) {
      // To a multicast group, which the writer uses only where no receiver needs a MAC of its own.
      const sealers = table.endpoints.get(from);
      if (sealers) this.#add(at, end, table.sealer, sealers, 0, NOBODY);
      return;
    }
    const to = this.#plain.readUInt32BE(at + wire.receiverAt(senderAt));
    const links = peer?.byLocal.get(from);
    const link = to === ENTITYID_UNKNOWN ? links?.at(-1) : peer?.find(from, to);
    if (!links || !link) return;
    const isExchange = from === wire.BUILTIN.keys.writerId || from === wire.BUILTIN.keys.readerId;
    const sealer = isExchange ? undefined : table.sealer;
    if (!link.receiver) return this.#add(at, end, sealer, link.sealers, to, NOBODY);
    const receivers = (to === ENTITYID_UNKNOWN ? links : [link]).flatMap(({ receiver }) => receiver ?? []);
    for (let first = 0; first < receivers.length; first += wire.MAX_MACS) {
      if (receivers.length > wire.MAX_MACS) this.#endRun();
      this.#add(at, end, sealer, link.sealers, to, receivers.slice(first, first + wire.MAX_MACS));
    }
  }

  #add(
    at: number,
    end: number,
    sealer: Sealer | undefined,
    sealers: Sealers,
    to: number,
    receivers: Receivers,
  ): void {
    const { submessage, payload } = sealers;
    const goesOn =
      submessage === this.#runSealer && to === this.#runTo && this.#source === this.#writtenSource;
    if (!goesOn || !this.#peer?.keys.isWeft) this.#endRun();
    const size = end - at + INFO_TS_SIZE + (payload ? wire.PAYLOAD_OVERHEAD : 0);
    const opening = this.#runSealer ? 0 : RUN_OPENING + (sealer ? 0 : rtps.INFO_SRC_SIZE + INFO_DST_SIZE);
    const closing = 2 * wire.POSTFIX_SIZE + (1 + receivers.length) * wire.MAC_SIZE;
    if (sealer !== this.#sealer || this.#at + opening + size + closing > this.#limit) this.#finish();
    if (this.#at === 0) this.#begin(sealer);
    if (this.#source !== this.#writtenSource) {
      this.#copy((this.#writtenSource = this.#source), this.#source + rtps.INFO_SRC_SIZE);
      this.#writtenTime = 0;
    }
    const isDated = wire.hasPayload(this.#plain[at]);
    if (isDated && !this.#peer?.keys.isWeft) this.#writeTime();
    if (submessage && !this.#runSealer) this.#beginRun(submessage, to, receivers);
    if (isDated) this.#writeTime();
    const start = this.#at;
    if (isDated && payload) this.#copyData(at, end, payload);
    else this.#copy(at, end);
    if (isDated && payload?.encrypts && !submessage?.encrypts) this.#hideKey(start);
  }

  /** A probe stands for any message of its length. So it is padded to the most that such a one can grow to. */
  #stretch(size: number, total: number): void {
    const start = this.#at - size;
    const postfix = wire.POSTFIX_SIZE + (this.#peer?.keys.issued?.receiver ? wire.MAC_SIZE : 0);
    const end = total - (this.#sealer ? postfix : 0);
    this.#out.fill(0, this.#at, end).writeUInt16LE(end - start - 4, start + 2);
    this.#at = end;
  }

  #copy(start: number, end: number): void {
    copyBytes(this.#out, this.#at, this.#plain, start, end);
    this.#at += end - start;
  }

  #writeTime(): void {
    const time = this.#time;
    if (time !== this.#writtenTime && time > 0) this.#copy(time, wire.endOf(this.#plain, time));
    this.#writtenTime = time;
  }

  #copyData(at: number, end: number, sealer: Sealer): void {
    const out = this.#out;
    const start = this.#at;
    const payload = Math.min(end, wire.payloadAt(this.#plain, at, end));
    this.#copy(at, payload);
    if (payload === end) return;
    const header = this.#at;
    this.#at += HEADER_BYTES;
    if (sealer.encrypts) this.#at = out.writeUInt32BE(end - payload, this.#at);
    const body = this.#at;
    if (sealer.encrypts) this.#at += end - payload;
    else this.#copy(payload, end);
    sealer.seal(out, header, body, this.#at, this.#plain.subarray(payload, end));
    out.set(sealer.tag, this.#at);
    this.#at = out.writeUInt32BE(0, this.#at + TAG_BYTES);
    out.writeUInt16LE(this.#at - start - 4, start + 2);
  }

  /** A short key is its own hash. A reader finds the key in the payload, so beside one the hash becomes padding. */
  #hideKey(at: number): void {
    const out = this.#out;
    let hash = 0;
    const payload = wire.payloadAt(out, at, this.#at, (place) => {
      if (out.readUInt16LE(place) === PID_KEY_HASH) hash = place;
    });
    if (hash > 0 && payload < this.#at) out.fill(0, hash, hash + 2).fill(0, hash + 4, hash + 20);
  }

  #begin(sealer: Sealer | undefined): void {
    this.#copy(0, rtps.HEADER_SIZE);
    this.#sealer = sealer;
    this.#writtenSource = this.#writtenTime = 0;
    if (sealer) {
      this.#at += headSize(sealer);
      this.#repeatHeader();
    }
    if (this.#destination > 0) this.#copy(this.#destination, this.#destination + INFO_DST_SIZE);
  }

  /** Within what is protected, since the header itself is not. */
  #repeatHeader(): void {
    this.#at = this.#out.writeUInt32LE(0, this.#header(rtps.INFO_SRC, rtps.INFO_SRC_SIZE, this.#at));
    this.#copy(4, rtps.HEADER_SIZE);
  }

  #beginRun(sealer: Sealer, to: number, receivers: Receivers): void {
    this.#runSealer = sealer;
    this.#runAt = this.#at;
    this.#runTo = to;
    this.#runReceivers = receivers;
    this.#at += headSize(sealer);
    if (!this.#peer?.keys.isWeft) return;
    this.#writtenTime = 0;
    if (this.#sealer) return;
    // All receivers have the key, and entity ids recur. So a GAP or an ACKNACK could be sent on to another of them.
    if (this.#source > 0) this.#copy(this.#source, this.#source + rtps.INFO_SRC_SIZE);
    else this.#repeatHeader();
    this.#copy(this.#destination, this.#destination + INFO_DST_SIZE);
  }

  #endRun(): void {
    if (this.#runSealer) this.#seal(this.#runSealer, wire.SEC_PREFIX, this.#runAt, this.#runReceivers);
    this.#runSealer = undefined;
  }

  #finish(): void {
    if (this.#at === 0) return;
    this.#endRun();
    const receiver = this.#peer?.keys.issued?.receiver;
    if (this.#sealer)
      this.#seal(this.#sealer, wire.SRTPS_PREFIX, rtps.HEADER_SIZE, receiver ? [receiver] : NOBODY);
    const length = this.#at;
    this.#at = 0;
    this.#send(this.#out.subarray(0, length));
  }

  /** Protects all that was written after the room that was left at `at`. A postfix has the id after its prefix's. */
  #seal(sealer: Sealer, prefix: number, at: number, receivers: Receivers): void {
    const out = this.#out;
    const [start, end] = [at + headSize(sealer), this.#at];
    sealer.seal(out, this.#header(prefix, wire.PREFIX_SIZE, at), start, end);
    if (sealer.encrypts) {
      const body = at + wire.PREFIX_SIZE;
      out.writeUInt32BE(end - start, this.#header(wire.SEC_BODY, end - body, body));
    }
    const tag = this.#header(prefix + 1, wire.POSTFIX_SIZE + receivers.length * wire.MAC_SIZE, end);
    out.set(sealer.tag, tag);
    this.#at = out.writeUInt32BE(receivers.length, tag + TAG_BYTES);
    for (const receiver of receivers) {
      out.set(sealer.macFor(receiver), out.writeUInt32BE(receiver.id, this.#at));
      this.#at += wire.MAC_SIZE;
    }
  }

  /** Returns where the submessage's body goes. */
  #header(id: number, size: number, at: number): number {
    this.#out[at] = id;
    this.#out[at + 1] = rtps.FLAG_LITTLE_ENDIAN;
    return this.#out.writeUInt16LE(size - 4, at + 2);
  }
}

const headSize = ({ encrypts }: Sealer): number => wire.PREFIX_SIZE + (encrypts ? wire.BODY_SIZE : 0);
