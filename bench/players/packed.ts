// For the peers that carry bytes. Objects are packed by hand, which is the cheapest way there is.
import { FIXED_BYTES, type KeyedSeq } from './player.js';

export function pack({ seq, keyval, baggage }: KeyedSeq): Buffer {
  const bytes = Buffer.allocUnsafe(FIXED_BYTES + baggage.length);
  bytes.writeUInt32LE(seq, 0);
  bytes.writeUInt32LE(keyval, 4);
  bytes.writeUInt32LE(baggage.length, 8);
  bytes.set(baggage, FIXED_BYTES);
  return bytes;
}

export function unpack(bytes: Buffer): KeyedSeq {
  const baggage = bytes.subarray(FIXED_BYTES, FIXED_BYTES + bytes.readUInt32LE(8));
  return { seq: bytes.readUInt32LE(0), keyval: bytes.readUInt32LE(4), baggage };
}
