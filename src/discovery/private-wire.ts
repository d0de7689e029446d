// Weft's own additions to discovery. They count only from a participant whose announcement comes under the
// unknown vendor id. Others use that too, so each addition starts with a marker:
// "WEFT", a format version, and three zero bytes. All are little-endian.
//
//   properties   parameter 0xb757 of an announcement   marker, u32 count, count x (string, string)
//   hint         parameter 0xb758 of SPDP inline QoS   marker, u32 incarnation, u32 flags
//   last change  parameter 0xb75a of SEDP inline QoS   marker, u32 high, u32 low
//   Weft only    parameter 0xb75c of SEDP inline QoS   marker
//   message      submessage 0xd7                       marker, u32 length, bytes
//   run          submessage 0xd8                       marker, u32 run
//   probe        submessage 0xdc                       marker, u32 size, u32 1 for an answer, padding
import { ByteReader, ByteWriter, type Parameter } from '../core/bytes.js';
import { MalformedError } from '../core/errors.js';
import { FLAG_LITTLE_ENDIAN } from '../rtps/messages/wire.js';

export const MESSAGE_SUBMESSAGE = 0xd7;
export const RUN_SUBMESSAGE = 0xd8;
export const PROBE_SUBMESSAGE = 0xdc;
export const PID_PROPERTIES = 0xb757;
const PID_HINT = 0xb758;
const PID_LAST_CHANGE = 0xb75a;
const PID_WEFT_ONLY = 0xb75c;
const MARKER = Uint8Array.of(0x57, 0x45, 0x46, 0x54, 1, 0, 0, 0);
const MAX_PROPERTIES = 64;

/** This copy went to a multicast group. */
export const VIA_MULTICAST = 1;
/** The sender has discovered the receiver. */
export const KNOWS_YOU = 2;
/** The sender wants an announcement in return. */
export const PLEASE_REPLY = 4;
/** The sender has not been getting the receiver's periodic announcements. */
export const MISSED_YOU = 8;

/** What differs between copies of one participant announcement. */
export interface Hint {
  /** Tells a restarted participant with a fixed GUID prefix from its former self. */
  incarnation: number;
  flags: number;
}

function marked(): ByteWriter {
  return new ByteWriter().bytes(MARKER);
}

function isMarked(bytes: Uint8Array, at: number): boolean {
  for (let index = 0; index < MARKER.length; index++) if (bytes[at + index] !== MARKER[index]) return false;
  return true;
}

function afterMarker(bytes: Uint8Array): ByteReader | undefined {
  if (!isMarked(bytes, 0)) return undefined;
  return new ByteReader(bytes.subarray(MARKER.length), true);
}

function find(list: readonly Parameter[], id: number): ByteReader | undefined {
  const entry = list.find((candidate) => candidate.id === id);
  return entry && afterMarker(entry.value);
}

export function writeProperties(properties: Record<string, string>): Parameter {
  const entries = Object.entries(properties);
  const writer = marked().u32(entries.length);
  for (const [name, value] of entries) writer.string(name).string(value);
  return { id: PID_PROPERTIES, value: writer.finish() };
}

export function readProperties(value: Uint8Array | undefined): Record<string, string> | undefined {
  const reader = value && afterMarker(value);
  if (!reader) return undefined;
  const length = reader.u32();
  if (length > MAX_PROPERTIES) {
    throw new MalformedError(`It has ${length} private properties, but the limit is ${MAX_PROPERTIES}.`);
  }
  return Object.fromEntries(Array.from({ length }, () => [reader.string(), reader.string()]));
}

export function writeHint({ incarnation, flags }: Hint): Parameter {
  return { id: PID_HINT, value: marked().u32(incarnation).u32(flags).finish() };
}

/** From little-endian inline QoS without its sentinel, in place: every copy of an announcement has one. */
export function readHint(inlineQos: Uint8Array | undefined): Hint {
  const bytes = inlineQos ?? MARKER.subarray(0, 0);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let at = 0; at + 4 + MARKER.length <= bytes.length; at += 4 + view.getUint16(at + 2, true)) {
    if (view.getUint16(at, true) !== PID_HINT) continue;
    const length = Math.min(view.getUint16(at + 2, true), bytes.length - at - 4);
    if (length < MARKER.length || !isMarked(bytes, at + 4)) break;
    if (length < 16) throw new MalformedError('Its hint is cut short.');
    return { incarnation: view.getUint32(at + 12, true), flags: view.getUint32(at + 16, true) };
  }
  return { incarnation: 0, flags: 0 };
}

export function writeLastChange(seq: number): Parameter {
  return {
    id: PID_LAST_CHANGE,
    value: marked()
      .u32(Math.floor(seq / 2 ** 32))
      .u32(seq >>> 0)
      .finish(),
  };
}

export function readLastChange(list: readonly Parameter[]): number | undefined {
  const reader = find(list, PID_LAST_CHANGE);
  const seq = reader && reader.u32() * 2 ** 32 + reader.u32();
  return Number.isSafeInteger(seq) ? seq : undefined;
}

/** Marks an announcement that other vendors are not sent. It is the last of its list. */
export const WEFT_ONLY: Parameter = { id: PID_WEFT_ONLY, value: MARKER };

export function isWeftOnly(inlineQos: Uint8Array = MARKER): boolean {
  const at = inlineQos.length - MARKER.length - 4;
  return (inlineQos[at] | (inlineQos[at + 1] << 8)) === PID_WEFT_ONLY && isMarked(inlineQos, at + 4);
}

export function writeMessage(body: Uint8Array): Uint8Array {
  return marked().octets(body).align(4).finish();
}

export function readMessage(submessage: Uint8Array): Uint8Array | undefined {
  return afterMarker(submessage)?.octets();
}

/** The whole submessage, with its header. */
export function writeRun(run: number): Uint8Array {
  const body = marked().u32(run).finish();
  return new ByteWriter().u8(RUN_SUBMESSAGE).u8(FLAG_LITTLE_ENDIAN).u16(body.length).bytes(body).finish();
}

export function readRun(submessage: Uint8Array): number | undefined {
  return afterMarker(submessage)?.u32();
}

export function writeProbe(size: number, isAnswer: boolean): Uint8Array {
  return marked().u32(size).u32(Number(isAnswer)).finish();
}

export function readProbe(submessage: Uint8Array): { size: number; isAnswer: boolean } | undefined {
  const reader = afterMarker(submessage);
  return reader && { size: reader.u32(), isAnswer: reader.u32() !== 0 };
}
