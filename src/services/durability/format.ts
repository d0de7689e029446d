// The records of a store, format versions 1 and 2. docs/durability.md describes the same bytes.
//
// Every later release must read them: test/services/durability/store-v1.json holds a sample. To change anything, raise
// FORMAT_VERSION and keep the old reader.
import { ByteReader, ByteWriter } from '../../core/bytes.js';
import { MalformedError } from '../../core/errors.js';
import type { SerializedSample } from '../../dcps/infrastructure/serialized.js';
import type { EndpointQos } from '../../qos/policies.js';
import { qosFromParameters, qosToParameters } from '../../qos/wire.js';
import type { Guid } from '../../rtps/messages/guid.js';
import { readParameters, writeParameters } from '../../rtps/messages/parameter-list.js';
import type { TypeNode } from '../../types/model.js';
import { describe } from '../../xtypes/describe.js';
import { rebuild } from '../../xtypes/rebuild.js';
import { copyBytes } from '../../cdr/memory.js';
import { RecordKind } from './store-protocol.js';

/** Where a change's serialized sample or key starts. */
export const PAYLOAD = 36;

/** The writer that changes came from. */
export interface SourceRecord {
  readonly guid: Guid;
  /** Tells apart the writers that had one GUID. */
  readonly run: string;
  readonly topicName: string;
  readonly typeName: string;
  readonly type: TypeNode;
  qos: EndpointQos;
  /** Other vendors' readers that have its changes, and cannot tell that for themselves. */
  readers: Guid[];
}

export interface ChangeHeader {
  /** `ChangeFlag.disposed` and `ChangeFlag.keyOnly`. */
  readonly flags: number;
  /** The id of its source's record. */
  readonly sourceId: number;
  readonly seq: number;
  readonly timestamp: number;
  /** When its lifespan ends, on the wall clock. */
  readonly expires: number;
}

type ChangeContent = Pick<SerializedSample, 'payload' | 'headers' | 'relatedIdentity'>;

/** In the high byte of a record's kind. */
const HAS_RELATED = 1;
/** A GUID and a sequence number. */
const RELATED_SIZE = 24;

function writeList<T>(out: ByteWriter, items: readonly T[], write: (item: T) => unknown): void {
  out.align(4).u32(items.length);
  items.forEach(write);
}

function readList<T>(input: ByteReader, read: () => T): T[] {
  const length = input.u32();
  if (length > input.remaining) throw new MalformedError('A list is longer than its record.');
  return Array.from({ length }, read);
}

export const isStorable = (type: TypeNode): boolean => describe(type).exact !== undefined;

export function encodeSource(source: SourceRecord): Uint8Array {
  const out = new ByteWriter().u32(RecordKind.source);
  for (const text of [source.guid, source.run, source.topicName, source.typeName]) out.string(text);
  out.octets(writeParameters(qosToParameters('writer', source.qos)));
  writeList(out, describe(source.type).exact?.complete ?? [], ({ id, bytes, references }) => {
    out.string(id).octets(bytes);
    writeList(out, references, (reference) => out.string(reference));
  });
  writeList(out, source.readers, (guid) => out.string(guid));
  return out.finish();
}

export function decodeSource(bytes: Uint8Array): SourceRecord {
  const input = new ByteReader(bytes.subarray(4), true);
  const text = (): string => input.string();
  const names = { guid: text(), run: text(), topicName: text(), typeName: text() };
  const qos = qosFromParameters('writer', readParameters(input.octets(), true), true);
  const objects = readList(input, () => ({
    id: text(),
    bytes: input.octets(),
    references: readList(input, text),
  }));
  return { ...names, qos, type: rebuild(objects), readers: readList(input, text) };
}

/** Not from Node's pool, of which one old change would pin 8 KiB. */
export function encodeChange(
  header: ChangeHeader,
  { payload, headers, relatedIdentity }: ChangeContent,
): Buffer {
  const isPlain = !headers && !relatedIdentity;
  const end = PAYLOAD + payload.length;
  const headersAt = end + (relatedIdentity ? RELATED_SIZE : 0);
  const record = Buffer.allocUnsafeSlow(isPlain ? end : headersAt + (headers?.length ?? 0) + 2);
  record[0] = isPlain ? RecordKind.change : RecordKind.changeWithHeaders;
  record[1] = relatedIdentity ? HAS_RELATED : 0;
  record.writeUInt16LE(header.flags, 2);
  record.writeDoubleLE(header.sourceId, 4);
  record.writeDoubleLE(header.seq, 12);
  record.writeDoubleLE(header.timestamp, 20);
  record.writeDoubleLE(header.expires, 28);
  copyBytes(record, PAYLOAD, payload, 0, payload.length);
  if (relatedIdentity) {
    record.write(relatedIdentity.publicationHandle, end, 'hex');
    record.writeDoubleLE(relatedIdentity.sequenceNumber, end + 16);
  }
  headers?.copy(record, headersAt);
  if (!isPlain) record.writeUInt16LE(headers?.length ?? 0, record.length - 2);
  return record;
}

/** Views of the record. */
export function contentOf(record: Buffer): ChangeContent {
  if (record[0] === RecordKind.change) return { payload: record.subarray(PAYLOAD) };
  const size = record.readUInt16LE(record.length - 2);
  const headersAt = record.length - 2 - size;
  const end = headersAt - (record[1] === HAS_RELATED ? RELATED_SIZE : 0);
  if (record[0] !== RecordKind.changeWithHeaders || end < PAYLOAD)
    throw new MalformedError('It is no change.');
  return {
    payload: record.subarray(PAYLOAD, end),
    headers: size > 0 ? record.subarray(headersAt, -2) : undefined,
    relatedIdentity:
      end < headersAt
        ? {
            publicationHandle: record.toString('hex', end, end + 16),
            sequenceNumber: record.readDoubleLE(end + 16),
          }
        : undefined,
  };
}

export function decodeChange(record: Buffer): ChangeHeader {
  return {
    flags: record.readUInt16LE(2),
    sourceId: record.readDoubleLE(4),
    seq: record.readDoubleLE(12),
    timestamp: record.readDoubleLE(20),
    expires: record.readDoubleLE(28),
  };
}
