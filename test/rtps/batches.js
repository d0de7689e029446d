// Connext's batches, built big-endian. The dissector test has tshark confirm this reading of their layout.
const u32 = (value) => value.toString(16).padStart(8, '0');
const seq = (value) => `00000000${u32(value)}`;
const sizeOf = (digits) => digits.length / 2;
const submessage = (id, body) => `${id}00${u32(sizeOf(body)).slice(4)}${body}`;

/** `ids` are the reader's and the writer's. A sample is `{ payload, seconds?, disposes? }`, with `payload` in hex. */
export function dataBatch(ids, batchSeq, firstSeq, samples) {
  const infos = samples.map(({ payload, seconds, disposes }) => {
    const time = seconds === undefined ? '' : `${u32(seconds)}80000000`;
    const inlineQos = disposes ? '007100040000000100010000' : '';
    const flags = (time ? 0x01 : 0) | (disposes ? 0x22 : 0);
    const toInlineQos = 4 + sizeOf(time);
    return `${u32((flags << 16) | toInlineQos)}${u32(sizeOf(payload))}${time}${inlineQos}`;
  });
  const counts = `${u32(samples.length - 1)}${u32(samples.length)}${u32(sizeOf(infos.join('')))}`;
  const payloads = samples.map(({ payload }) => payload).join('');
  const body = `00000020${ids}${seq(batchSeq)}${seq(firstSeq)}${counts}${infos.join('')}00000000${payloads}`;
  return submessage('18', body);
}

export function heartbeatBatch(ids, batches, samples, count) {
  return submessage('19', `${ids}${[...batches, ...samples].map(seq).join('')}${u32(count)}`);
}

export const fromConnext = (prefix, body) => Buffer.from(`5254505302030101${prefix}${body}`, 'hex');
