// The inline QoS of a change (RTPS 2.5, 9.6.4), as `Change.inlineQos` holds it: little-endian parameters
// with no sentinel and no status info.
import { asBuffer, ByteReader, ByteWriter, type Parameter } from '../../core/bytes.js';
import { MalformedError } from '../../core/errors.js';
import { guidFromBytes, guidToBytes, type Guid } from './guid.js';
import { isHeaders, PID_HEADERS } from './headers.js';
import { MAX_PARAMETERS, writeParameters } from './parameter-list.js';
import {
  PID_COHERENT_SET,
  PID_GROUP_COHERENT_SET,
  PID_GROUP_SEQ_NUM,
  PID_KEY_HASH,
  PID_OLD_RELATED_SAMPLE_IDENTITY,
  PID_ORIGINAL_WRITER_INFO,
  PID_PAD,
  PID_RELATED_SAMPLE_IDENTITY,
  PID_SENTINEL,
} from './pids.js';

/** The most inline QoS that a change has beside its headers. */
export const PROTOCOL_INLINE_QOS = 320;

export interface WireIdentity {
  guid: Guid;
  seq: number;
}

export interface InlineQos {
  keyHash?: Uint8Array;
  /** The first sequence number of the set; 0 stands for SEQUENCENUMBER_UNKNOWN. */
  coherentSet?: number;
  groupCoherentSet?: number;
  groupSeq?: number;
  originalWriter?: WireIdentity;
  related?: WireIdentity;
  /** The whole parameter, as `encodeHeaders` makes it. */
  headers?: Buffer;
  others?: Parameter[];
}

function writeSeq(writer: ByteWriter, seq: number): ByteWriter {
  return writer.i32(seq === 0 ? -1 : Math.floor(seq / 2 ** 32)).u32(seq >>> 0);
}

function readSeq(reader: ByteReader): number {
  return Math.max(0, reader.i32() * 2 ** 32 + reader.u32());
}

export function writeInlineQos(qos: InlineQos): Uint8Array {
  const list: Parameter[] = [];
  const addSeq = (id: number, seq: number | undefined): void => {
    if (seq !== undefined) list.push({ id, value: writeSeq(new ByteWriter(), seq).finish() });
  };
  if (qos.keyHash) list.push({ id: PID_KEY_HASH, value: qos.keyHash });
  addSeq(PID_COHERENT_SET, qos.coherentSet);
  addSeq(PID_GROUP_COHERENT_SET, qos.groupCoherentSet);
  addSeq(PID_GROUP_SEQ_NUM, qos.groupSeq);
  if (qos.originalWriter) {
    const { guid, seq } = qos.originalWriter;
    // The value ends with the original writer's QoS, which is an empty list here.
    const value = writeSeq(new ByteWriter().bytes(guidToBytes(guid)), seq).bytes(writeParameters([]));
    list.push({ id: PID_ORIGINAL_WRITER_INFO, value: value.finish() });
  }
  if (qos.related) {
    const value = writeSeq(new ByteWriter().bytes(guidToBytes(qos.related.guid)), qos.related.seq).finish();
    list.push({ id: PID_RELATED_SAMPLE_IDENTITY, value }, { id: PID_OLD_RELATED_SAMPLE_IDENTITY, value });
  }
  const { headers, others } = qos;
  if (headers && list.length === 0 && !others) return headers;
  if (headers) list.push({ id: PID_HEADERS, value: headers.subarray(4) });
  return writeParameters([...list, ...(others ?? [])]).subarray(0, -4);
}

function readParameter(qos: InlineQos, id: number, value: Uint8Array): void {
  const reader = new ByteReader(value, true);
  switch (id) {
    case PID_KEY_HASH:
      qos.keyHash = reader.bytes(16);
      break;
    case PID_COHERENT_SET:
      qos.coherentSet = readSeq(reader);
      break;
    case PID_GROUP_COHERENT_SET:
      qos.groupCoherentSet = readSeq(reader);
      break;
    case PID_GROUP_SEQ_NUM:
      qos.groupSeq = readSeq(reader);
      break;
    case PID_ORIGINAL_WRITER_INFO:
      qos.originalWriter = { guid: guidFromBytes(reader.bytes(16)), seq: readSeq(reader) };
      break;
    case PID_RELATED_SAMPLE_IDENTITY:
    case PID_OLD_RELATED_SAMPLE_IDENTITY:
      // The old id is any vendor's to use, so a value of another size is none of these.
      if (value.length === 24) qos.related = { guid: guidFromBytes(reader.bytes(16)), seq: readSeq(reader) };
      break;
    default:
      if (id !== PID_PAD) (qos.others ??= []).push({ id, value: new Uint8Array(value) });
  }
}

/** Only `headers` views the bytes. Throws `MalformedError`. */
export function readInlineQos(list: Uint8Array): InlineQos {
  const bytes = list instanceof Buffer ? list : asBuffer(list);
  const qos: InlineQos = {};
  for (let at = 0, end, count = 0; at < bytes.length; at = end) {
    const id = bytes[at] | (bytes[at + 1] << 8);
    if (id === PID_SENTINEL) break;
    end = at + 4 + (bytes[at + 2] | (bytes[at + 3] << 8));
    if (end > bytes.length || end % 4 !== 0)
      throw new MalformedError('An inline QoS parameter has a wrong length.');
    if (++count > MAX_PARAMETERS)
      throw new MalformedError(`Inline QoS has more than ${MAX_PARAMETERS} entries.`);
    const headers = id === PID_HEADERS && (end - at === bytes.length ? bytes : bytes.subarray(at, end));
    if (headers && isHeaders(headers)) qos.headers = headers;
    else readParameter(qos, id, bytes.subarray(at + 4, end));
  }
  return qos;
}
