// Turns the inline QoS of a received submessage into the form that a `Change` holds.
import { copyBytes } from '../../cdr/memory.js';
import { MalformedError } from '../../core/errors.js';
import { STATUS_DISPOSED, STATUS_UNREGISTERED, type Change } from './change.js';
import * as pids from './pids.js';

const SCRATCH_SIZE = 256;

/** For big-endian parameters: the part to keep, and where its 32-bit words begin. Unknown ones are dropped. */
function layoutOf(id: number, length: number): { size: number; words: number } | undefined {
  switch (id) {
    case pids.PID_KEY_HASH:
      return { size: 16, words: 16 };
    case pids.PID_COHERENT_SET:
    case pids.PID_GROUP_COHERENT_SET:
    case pids.PID_GROUP_SEQ_NUM:
      return { size: 8, words: 0 };
    case pids.PID_ORIGINAL_WRITER_INFO:
    case pids.PID_RELATED_SAMPLE_IDENTITY:
      return { size: 24, words: 16 };
    case pids.PID_OLD_RELATED_SAMPLE_IDENTITY:
      return length === 24 ? { size: 24, words: 16 } : undefined;
    default:
      return undefined;
  }
}

export class InlineQosReader {
  /** Some writers send a key hash with every sample, so the usual sizes reuse a buffer and its views. */
  readonly #scratch = Buffer.alloc(SCRATCH_SIZE);
  readonly #views: Uint8Array[] = [];

  /** Sets the change's `status` and `inlineQos` from its own bytes, and returns where the list ends. */
  read(change: Change, view: DataView, at: number, end: number, littleEndian: boolean): number {
    let target = this.#scratch;
    let used = 0;
    for (;;) {
      if (at + 4 > end) throw new MalformedError('Inline QoS has no sentinel.');
      const id = view.getUint16(at, littleEndian);
      const length = view.getUint16(at + 2, littleEndian);
      const start = at + 4;
      if (id === pids.PID_SENTINEL) break;
      at = start + length;
      const layout =
        littleEndian && id === pids.PID_KEY_HASH && length === 16 ? undefined : layoutOf(id, length);
      if (at > end || length % 4 !== 0 || length < (id === pids.PID_STATUS_INFO ? 4 : (layout?.size ?? 0))) {
        throw new MalformedError('An inline QoS parameter has a wrong length.');
      }
      if (id === pids.PID_STATUS_INFO) {
        change.status = view.getUint8(start + 3) & (STATUS_DISPOSED | STATUS_UNREGISTERED);
      } else if (id !== pids.PID_PAD && (littleEndian || layout)) {
        const size = littleEndian || !layout ? length : layout.size;
        if (used + 4 + size > target.length) target = Buffer.concat([target], 2 * (used + 4 + size));
        target.writeUInt16LE(id, used);
        target.writeUInt16LE(size, used + 2);
        copyBytes(target, used + 4, change.bytes, start, start + size);
        if (!littleEndian && layout) target.subarray(used + 4 + layout.words, used + 4 + size).swap32();
        used += 4 + size;
      }
    }
    if (target !== this.#scratch) change.inlineQos = target.subarray(0, used);
    else if (used > 0) change.inlineQos = this.#views[used / 4] ??= target.subarray(0, used);
    return at + 4;
  }
}
