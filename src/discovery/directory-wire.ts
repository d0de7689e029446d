// What directories send each other: ordinary RTPS under a GUID prefix of the directory's own, between the discovery
// ports of their members. The format's version is in the property that offers a directory. All is little-endian.
//
//   record   a sample of the directory's writer   00 01 00 00, u32 kind, u32 incarnation, f64 number, GUID, announcement
//   parcel   submessage 0xd9                      f64 number of the last record before it, then letters
//   letter   part of a parcel                     sender's prefix, receiver's prefix, u32 length, private message
import { randomBytes } from 'node:crypto';
import { asBuffer } from '../core/bytes.js';
import { MalformedError } from '../core/errors.js';
import type { Guid, GuidPrefix } from '../rtps/messages/guid.js';

export const DIRECTORY_VERSION = 1;
export const PARCEL_SUBMESSAGE = 0xd9;
/** Entity kinds with the vendor-specific bit (RTPS 2.5, 9.3.1.2). */
export const DIRECTORY_WRITER = 0x00000142;
export const DIRECTORY_READER = 0x00000147;

/** The first half of every directory's prefix, by which a participant tells the datagrams that are not its own. */
const MARK = Buffer.from('WEFTdr');
const PREFIX_AT = 8;
const KINDS = ['participant', 'writer', 'reader', 'automatic', 'manualByParticipant'] as const;
const RECORD_HEADER = 36;
const LETTER_HEADER = 28;
export const PARCEL_HEADER = 8;

/** One thing that a participant says of itself: an announcement, or a liveliness message. */
export interface RecordHead {
  readonly kind: (typeof KINDS)[number];
  readonly guid: Guid;
  readonly incarnation: number;
  /** The sequence number of a participant's announcement, or of a closed writer's last change. Otherwise 0. */
  readonly number: number;
}

export interface DirectoryRecord extends RecordHead {
  /** Absent when the record is withdrawn. */
  readonly payload: Uint8Array | undefined;
}

/** A private message on its way. */
export interface Letter {
  readonly from: GuidPrefix;
  readonly to: GuidPrefix;
  readonly body: Uint8Array;
}

const isCount = (value: number): boolean => Number.isSafeInteger(value) && value >= 0;

export function newDirectoryPrefix(): GuidPrefix {
  return MARK.toString('hex') + randomBytes(6).toString('hex');
}

export function isDirectoryPrefix(text: string): boolean {
  return /^[0-9a-f]{24}$/.test(text) && text.startsWith(MARK.toString('hex'));
}

/** The directory that has sent a datagram, if one has. */
export function directoryOf(datagram: Uint8Array): GuidPrefix | undefined {
  for (let at = 0; at < MARK.length; at++) if (datagram[PREFIX_AT + at] !== MARK[at]) return undefined;
  return asBuffer(datagram).toString('hex', PREFIX_AT, PREFIX_AT + 12);
}

export function writeRecord({ kind, guid, incarnation, number, payload }: DirectoryRecord): Uint8Array {
  const bytes = Buffer.allocUnsafe(RECORD_HEADER + (payload?.length ?? 0));
  bytes.writeUInt32BE(0x00010000, 0);
  bytes.writeUInt32LE(KINDS.indexOf(kind), 4);
  bytes.writeUInt32LE(incarnation, 8);
  bytes.writeDoubleLE(number, 12);
  bytes.write(guid, 20, 'hex');
  if (payload) bytes.set(payload, RECORD_HEADER);
  return bytes;
}

/** The payload is a view of `sample`. Throws `MalformedError`. */
export function readRecord(sample: Uint8Array, isWithdrawn: boolean): DirectoryRecord {
  if (sample.length < RECORD_HEADER) throw new MalformedError('It is cut short.');
  const bytes = asBuffer(sample);
  const kind = KINDS[bytes.readUInt32LE(4)];
  const number = bytes.readDoubleLE(12);
  if (!kind || !isCount(number)) throw new MalformedError('Its kind or its number is not valid.');
  const payload = isWithdrawn ? undefined : bytes.subarray(RECORD_HEADER);
  return { kind, guid: bytes.toString('hex', 20, 36), incarnation: bytes.readUInt32LE(8), number, payload };
}

export const letterSize = ({ body }: Letter): number => LETTER_HEADER + ((body.length + 3) & ~3);

export interface Parcel {
  /** The letters speak of what the records up to this one say. */
  readonly after: number;
  readonly letters: readonly Letter[];
}

/** `size` is that of the letters. */
export function writeParcel({ after, letters }: Parcel, size: number): Uint8Array {
  const bytes = Buffer.alloc(PARCEL_HEADER + size);
  let at = bytes.writeDoubleLE(after);
  for (const letter of letters) {
    bytes.write(letter.from + letter.to, at, 'hex');
    bytes.writeUInt32LE(letter.body.length, at + 24);
    bytes.set(letter.body, at + LETTER_HEADER);
    at += letterSize(letter);
  }
  return bytes;
}

/** The bodies are views of one copy of `parcel`. Throws `MalformedError`. */
export function readParcel(parcel: Uint8Array): Parcel {
  if (parcel.length < PARCEL_HEADER) throw new MalformedError('It is cut short.');
  const bytes = Buffer.from(parcel);
  const after = bytes.readDoubleLE();
  if (!isCount(after)) throw new MalformedError('Its number is not valid.');
  const letters: Letter[] = [];
  for (let at = PARCEL_HEADER; at < bytes.length;) {
    const start = at + LETTER_HEADER;
    const end = start > bytes.length ? Infinity : start + bytes.readUInt32LE(at + 24);
    if (end > bytes.length) throw new MalformedError('It is cut short.');
    const [from, to] = [bytes.toString('hex', at, at + 12), bytes.toString('hex', at + 12, at + 24)];
    letters.push({ from, to, body: bytes.subarray(start, end) });
    at = (end + 3) & ~3;
  }
  return { after, letters };
}
