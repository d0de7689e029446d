import { ddsError } from '../core/errors.js';
import { show } from '../core/text.js';
import { MAX_BOUND } from '../types/limits.js';
import type { NumberArrayConstructor } from '../types/primitives.js';

/** Stands for a sequence or array of numbers that the caller writes in place, after the rest is encoded. */
export class Reserved {
  /** The number of elements. */
  readonly length: number;
  /** Where the elements start: in the memory after `encodeReserving`, in the payload after `sizeReserving`. */
  offset = -1;
  /** The typed array for the elements. Set by `encodeReserving` and `sizeReserving`. */
  arrayType: NumberArrayConstructor | undefined;

  constructor(length: number) {
    if (!Number.isInteger(length) || length < 0 || length > MAX_BOUND) {
      throw ddsError(
        'invalid-argument',
        `The length to reserve is ${show(length)}, but must be an integer from 0 to ${MAX_BOUND}.`,
      );
    }
    this.length = length;
  }
}
