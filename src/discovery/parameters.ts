// What participant and endpoint announcements share: a parameter list as a payload, and its common values.
import { asBuffer, ByteReader, ByteWriter, type Parameter } from '../core/bytes.js';
import { MalformedError } from '../core/errors.js';
import { emptyChange, STATUS_DISPOSED, STATUS_UNREGISTERED, type Change } from '../rtps/messages/change.js';
import { guidFromBytes, guidToBytes, type Guid } from '../rtps/messages/guid.js';
import { readInlineQos, writeInlineQos } from '../rtps/messages/inline-qos.js';
import {
  LOCATOR_KIND_LINK,
  LOCATOR_KIND_UDPV4,
  LOCATOR_KIND_UDPV6,
  readLocator,
  writeLocator,
  type Locator,
} from '../rtps/messages/locator.js';
import { MAX_PARAMETERS, writeParameters } from '../rtps/messages/parameter-list.js';
import {
  PID_DOMAIN_TAG,
  PID_FLAG_MUST_UNDERSTAND,
  PID_FLAG_VENDOR_SPECIFIC,
  PID_PAD,
  PID_SENTINEL,
} from '../rtps/messages/pids.js';
import type { Limits } from './limits.js';

const KNOWN_LOCATOR_KINDS = [LOCATOR_KIND_UDPV4, LOCATOR_KIND_UDPV6, LOCATOR_KIND_LINK];
const PL_CDR_BE = 2;
const PL_CDR_LE = 3;
export const GONE = STATUS_DISPOSED | STATUS_UNREGISTERED;

/** The largest sample that a built-in reader reassembles. */
export function maxSampleSize({ maxAnnouncementSize }: { maxAnnouncementSize: number }): number {
  return Math.max(4 * 2 ** 20, maxAnnouncementSize);
}

export function changeOf(payload: Uint8Array, fields: Partial<Change> = {}): Change {
  return { ...emptyChange(), bytes: payload, end: payload.length, ...fields };
}

export function payloadOf(change: Change): Uint8Array {
  return change.bytes.subarray(change.start, change.end);
}

export function listPayload(list: readonly Parameter[]): Uint8Array {
  return Buffer.concat([Uint8Array.of(0, PL_CDR_LE, 0, 0), writeParameters(list)]);
}

export function parameter(id: number, write: (writer: ByteWriter) => ByteWriter): Parameter {
  return { id, value: write(new ByteWriter()).finish() };
}

export function guidParameter(id: number, guid: Guid): Parameter {
  return { id, value: guidToBytes(guid) };
}

export function locatorParameters(id: number, locators: readonly Locator[]): Parameter[] {
  return locators.map((locator) => ({ id, value: writeLocator(locator) }));
}

/** The end of a participant or endpoint. It has the key and its hash, since vendors differ in which they read. */
export function disposal(id: number, guid: Guid, others?: Parameter[]): Change {
  const inlineQos = writeInlineQos({ keyHash: guidToBytes(guid), others });
  return changeOf(listPayload([guidParameter(id, guid)]), { status: GONE, keyOnly: true, inlineQos });
}

/** The GUID that a disposal names, by key hash or by a key under parameter `id`. */
export function disposedGuid(change: Change, id: number, limits: Limits): Guid | undefined {
  const hash = change.inlineQos && readInlineQos(change.inlineQos).keyHash;
  if (hash) return guidFromBytes(hash);
  return change.end > change.start ? new ReceivedList(payloadOf(change), limits).guid(id) : undefined;
}

/**
 * A peer's parameter list, read in place. Everything here throws `MalformedError` for bad bytes or a value over a
 * limit. Of two parameters with one id, the first counts.
 */
export class ReceivedList {
  readonly littleEndian: boolean;
  readonly #bytes: Buffer;
  readonly #view: DataView;
  readonly #limits: Limits;
  readonly #ids: number[] = [];
  /** Where the value of each starts. */
  readonly #starts: number[] = [];

  constructor(payload: Uint8Array, limits: Limits) {
    this.#limits = limits;
    limits.demand('maxAnnouncementSize', payload.length);
    if (payload[0] !== 0 || (payload[1] !== PL_CDR_LE && payload[1] !== PL_CDR_BE)) {
      throw new MalformedError('It is not a parameter list.');
    }
    const littleEndian = (this.littleEndian = payload[1] === PL_CDR_LE);
    this.#bytes = asBuffer(payload);
    const view = (this.#view = new DataView(payload.buffer, payload.byteOffset, payload.length));
    for (let start = 8; ; start += 4) {
      if (start > payload.length) throw new MalformedError('Its parameter list has no end.');
      const id = view.getUint16(start - 4, littleEndian);
      if (id === PID_SENTINEL) return;
      const length = view.getUint16(start - 2, littleEndian);
      if (length % 4 !== 0 || this.#ids.length === MAX_PARAMETERS || isUnknownButNeeded(id))
        throw this.#refusal(id, length);
      if (id !== PID_PAD) this.#starts[this.#ids.push(id) - 1] = start;
      start += length;
    }
  }

  #refusal(id: number, length: number): MalformedError {
    const name = `0x${id.toString(16)}`;
    if (length % 4 !== 0)
      return new MalformedError(`Parameter ${name} has length ${length}, not a multiple of 4.`);
    if (isUnknownButNeeded(id))
      return new MalformedError(`It needs parameter ${name}, which Weft does not know.`);
    return new MalformedError(`A parameter list has more than ${MAX_PARAMETERS} entries.`);
  }

  #endOf(start: number): number {
    return start + this.#view.getUint16(start - 2, this.littleEndian);
  }

  /** Where the parameter's value starts, which has at least `size` bytes, or 0. */
  #find(id: number, size: number): number {
    const index = this.#ids.indexOf(id);
    if (index < 0) return 0;
    const start = this.#starts[index];
    if (start + size <= this.#endOf(start)) return start;
    throw new MalformedError(`Parameter 0x${id.toString(16)} is cut short.`);
  }

  /** Those that `takes`, as views. */
  parameters(takes: (id: number) => boolean): Parameter[] {
    return this.#starts
      .map((start, index) => ({
        id: this.#ids[index],
        value: this.#bytes.subarray(start, this.#endOf(start)),
      }))
      .filter(({ id }) => takes(id));
  }

  /** The bytes of those that `takes`, with their headers, as a key for a cache. */
  fingerprint(takes: (id: number) => boolean): string {
    let text = '';
    for (let index = 0; index < this.#ids.length; index++) {
      if (!takes(this.#ids[index])) continue;
      const from = this.#starts[index] - 4;
      while (index + 1 < this.#ids.length && takes(this.#ids[index + 1])) index++;
      text += this.#bytes.toString('latin1', from, this.#endOf(this.#starts[index]));
    }
    return text;
  }

  /** A view. */
  value(id: number): Buffer | undefined {
    const start = this.#find(id, 0);
    return start === 0 ? undefined : this.#bytes.subarray(start, this.#endOf(start));
  }

  reader(id: number): ByteReader | undefined {
    const value = this.value(id);
    return value && new ByteReader(value, this.littleEndian);
  }

  guid(id: number): Guid | undefined {
    const start = this.#find(id, 16);
    return start === 0 ? undefined : this.#bytes.toString('hex', start, start + 16);
  }

  /** Two 32-bit numbers. */
  pair(id: number): [number, number] | undefined {
    const reader = this.reader(id);
    return reader && [reader.u32(), reader.u32()];
  }

  limited(text: string): string {
    this.#limits.demand('maxStringLength', Buffer.byteLength(text));
    return text;
  }

  string(id: number): string | undefined {
    const start = this.#find(id, 4);
    if (start === 0) return undefined;
    const length = this.#view.getUint32(start, this.littleEndian);
    this.#find(id, 4 + length);
    return this.limited(this.#bytes.toString('utf8', start + 4, start + 3 + length));
  }

  /** The first UDP locators, up to the limit. Other kinds, such as a vendor's shared memory, are passed over. */
  locators(id: number): Locator[] {
    const first = this.#ids.indexOf(id);
    return first < 0 ? [] : this.#locatorsFrom(id, first);
  }

  #locatorsFrom(id: number, first: number): Locator[] {
    const locators: Locator[] = [];
    for (let index = first; index >= 0; index = this.#ids.indexOf(id, index + 1)) {
      const start = this.#starts[index];
      const locator = readLocator(this.#bytes.subarray(start, this.#endOf(start)), this.littleEndian);
      if (!KNOWN_LOCATOR_KINDS.includes(locator.kind)) continue;
      if (locator.port === 0 || locator.port > 0xffff) continue;
      if (!this.#limits.allows('maxLocatorsPerParticipant', locators.length + 1)) break;
      locators.push(locator);
    }
    return locators;
  }
}

function isUnknownButNeeded(id: number): boolean {
  const flags = PID_FLAG_MUST_UNDERSTAND | PID_FLAG_VENDOR_SPECIFIC;
  return (id & flags) === PID_FLAG_MUST_UNDERSTAND && id !== PID_DOMAIN_TAG;
}
