// Connext's batches: many samples in one submessage. No specification has them; this is the layout that Wireshark
// dissects. The reliable protocol counts batches, so one is ordered and repaired as a single change, and is taken
// apart when it is delivered.
//
//   DATA_BATCH        as a DATA up to its sequence number, which is the batch's; then the first sample's sequence
//                     number, u32 offset to the last one's, u32 count, [inline QoS], u32 size of the sample infos,
//                     the sample infos, one encapsulation header, and the samples without theirs
//   sample info       big-endian u16 flags, u16 offset, u32 size, [timestamp], [u32 offset of its number], [inline QoS]
//   HEARTBEAT_BATCH   as a HEARTBEAT of batch numbers, with the first and last sample's numbers before the count
import { MalformedError } from '../../core/errors.js';
import { emptyChange, type Change } from './change.js';
import { InlineQosReader } from './inline-qos-reader.js';
import { FLAG_INLINE_QOS, FLAG_LITTLE_ENDIAN, FRACTIONS_PER_MS, readSeq } from './wire.js';

/** The `status` of a change whose payload is a whole DATA_BATCH, with its submessage header. */
export const STATUS_BATCH = 0x100;
/** The fields of a DATA_BATCH up to its inline QoS. */
export const BATCH_FIELDS_SIZE = 36;

const HAS_TIMESTAMP = 0x01;
const HAS_INLINE_QOS = 0x02;
const HAS_OFFSET = 0x04;
const IS_INVALID = 0x10;
const IS_KEY = 0x20;

function check(condition: boolean): void {
  if (!condition) throw new MalformedError('A batch has a part that does not fit in it.');
}

/** The samples of a batch, each in memory of its own and with its own sequence number. Throws `MalformedError`. */
export function samplesOf(batch: Change): Change[] {
  const bytes = batch.bytes.subarray(batch.start, batch.end);
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const littleEndian = (bytes[1] & FLAG_LITTLE_ENDIAN) !== 0;
  const inlineQos = new InlineQosReader();
  const firstSeq = readSeq(view, 24, littleEndian);
  let at = 4 + BATCH_FIELDS_SIZE;
  const u32 = (end: number): number => (check((at += 4) <= end), view.getUint32(at - 4, littleEndian));

  if (bytes[1] & FLAG_INLINE_QOS)
    at = inlineQos.read({ ...batch, bytes }, view, at, bytes.length, littleEndian);
  const infosEnd = u32(bytes.length) + at;
  let payloadAt = infosEnd + 4;
  check(firstSeq > 0 && payloadAt <= bytes.length);
  // The options are left out, for their count of padding is not that of each sample.
  const header = Uint8Array.of(bytes[infosEnd], bytes[infosEnd + 1], 0, 0);

  const samples: Change[] = [];
  for (let index = 0, { timestamp } = batch; at < infosEnd; index++) {
    const flags = view.getUint16(at);
    at += 4;
    const size = u32(infosEnd);
    if (flags & HAS_TIMESTAMP) timestamp = u32(infosEnd) * 1000 + u32(infosEnd) / FRACTIONS_PER_MS;
    const seq = firstSeq + (flags & HAS_OFFSET ? u32(infosEnd) : index);
    const sample = { ...emptyChange(), bytes, seq, timestamp, keyOnly: (flags & IS_KEY) !== 0 };
    if (flags & HAS_INLINE_QOS) at = inlineQos.read(sample, view, at, infosEnd, littleEndian);
    sample.inlineQos &&= Uint8Array.from(sample.inlineQos);
    check((payloadAt += size) <= bytes.length);
    if (flags & IS_INVALID) continue;
    sample.bytes = Buffer.concat(size > 0 ? [header, bytes.subarray(payloadAt - size, payloadAt)] : []);
    sample.end = sample.bytes.length;
    samples.push(sample);
  }
  return samples;
}
