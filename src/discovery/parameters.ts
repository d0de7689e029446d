// What participant and endpoint announcements share: a parameter list as a payload, and its common values.
import { ByteReader, ByteWriter, type Parameter } from '../core/bytes.js';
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
import { readParameters, writeParameters } from '../rtps/messages/parameter-list.js';
import { PID_DOMAIN_TAG, PID_FLAG_MUST_UNDERSTAND, PID_FLAG_VENDOR_SPECIFIC } from '../rtps/messages/pids.js';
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

/** A peer's parameter list. Everything here throws `MalformedError` for bad bytes or a value over a limit. */
export class ReceivedList {
  readonly all: Parameter[];
  readonly littleEndian: boolean;
  readonly #limits: Limits;

  constructor(payload: Uint8Array, limits: Limits) {
    this.#limits = limits;
    limits.require('maxAnnouncementSize', payload.length);
    if (payload[0] !== 0 || (payload[1] !== PL_CDR_LE && payload[1] !== PL_CDR_BE)) {
      throw new MalformedError('It is not a parameter list.');
    }
    this.littleEndian = payload[1] === PL_CDR_LE;
    this.all = readParameters(payload.subarray(4), this.littleEndian);
    const flags = PID_FLAG_MUST_UNDERSTAND | PID_FLAG_VENDOR_SPECIFIC;
    for (const { id } of this.all) {
      if ((id & flags) === PID_FLAG_MUST_UNDERSTAND && id !== PID_DOMAIN_TAG) {
        throw new MalformedError(`It needs parameter 0x${id.toString(16)}, which Weft does not know.`);
      }
    }
  }

  value(id: number): Uint8Array | undefined {
    return this.all.find((entry) => entry.id === id)?.value;
  }

  reader(id: number): ByteReader | undefined {
    const value = this.value(id);
    return value && new ByteReader(value, this.littleEndian);
  }

  guid(id: number): Guid | undefined {
    const reader = this.reader(id);
    return reader && guidFromBytes(reader.bytes(16));
  }

  limited(text: string): string {
    this.#limits.require('maxStringLength', Buffer.byteLength(text));
    return text;
  }

  string(id: number): string | undefined {
    const reader = this.reader(id);
    return reader && this.limited(reader.string());
  }

  /** The first UDP locators, up to the limit. Other kinds, such as a vendor's shared memory, are passed over. */
  locators(id: number): Locator[] {
    const locators: Locator[] = [];
    for (const entry of this.all) {
      if (entry.id !== id) continue;
      const locator = readLocator(entry.value, this.littleEndian);
      if (!KNOWN_LOCATOR_KINDS.includes(locator.kind)) continue;
      if (locator.port === 0 || locator.port > 0xffff) continue;
      if (!this.#limits.allows('maxLocatorsPerParticipant', locators.length + 1)) break;
      locators.push(locator);
    }
    return locators;
  }
}
