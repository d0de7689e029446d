// Parameter lists (RTPS 2.5, 9.4.2.11).
import { ByteReader, ByteWriter, type Parameter } from '../../core/bytes.js';
import { ddsError, MalformedError } from '../../core/errors.js';
import { PID_PAD, PID_SENTINEL } from './pids.js';

/** The most parameters that a received list may have. */
export const MAX_PARAMETERS = 4096;
/** The longest value that the 16-bit length can describe. */
export const MAX_PARAMETER_SIZE = 65532;

/** Parameters, each padded to 4 bytes, then the sentinel. */
export function writeParameters(list: readonly Parameter[], writer = new ByteWriter()): Uint8Array {
  for (const { id, value } of list) {
    if (value.length > MAX_PARAMETER_SIZE) {
      throw ddsError(
        'announcement-too-large',
        `RTPS parameter 0x${id.toString(16)} has ${value.length} bytes, but the limit is ${MAX_PARAMETER_SIZE}. Shorten the name, policy or expression that it carries.`,
      );
    }
    writer.u16(id).u16((value.length + 3) & ~3);
    writer.bytes(value).align(4);
  }
  return writer.u16(PID_SENTINEL).u16(0).finish();
}

/** Copies of the parameters before the sentinel, with their padding. Throws `MalformedError`. */
export function readParameters(bytes: Uint8Array, littleEndian: boolean): Parameter[] {
  const reader = new ByteReader(bytes, littleEndian);
  const list: Parameter[] = [];
  for (;;) {
    const id = reader.u16();
    const length = reader.u16();
    if (id === PID_SENTINEL) return list;
    if (length % 4 !== 0) {
      throw new MalformedError(`Parameter 0x${id.toString(16)} has length ${length}, not a multiple of 4.`);
    }
    if (list.length === MAX_PARAMETERS) {
      throw new MalformedError(`A parameter list has more than ${MAX_PARAMETERS} entries.`);
    }
    const value = reader.bytes(length);
    if (id !== PID_PAD) list.push({ id, value });
  }
}
