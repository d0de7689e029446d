/** The bits of `Change.status` (RTPS 2.5, 9.6.4.9). */
export const STATUS_DISPOSED = 1;
export const STATUS_UNREGISTERED = 2;

/** A sample or a change of an instance's state: the specification's CacheChange. */
export interface Change {
  seq: number;
  /** Wall-clock milliseconds with a fraction, or NaN for none. */
  timestamp: number;
  status: number;
  /** From `start` to `end`: the payload with its encapsulation header. It may be empty. */
  bytes: Uint8Array;
  start: number;
  end: number;
  /** The payload is a serialized key. */
  keyOnly: boolean;
  /** In the form of `writeInlineQos`. */
  inlineQos: Uint8Array | undefined;
}

/** A change to fill in and reuse. */
export function emptyChange(): Change {
  const bytes = Buffer.alloc(0);
  return { seq: 0, timestamp: NaN, status: 0, bytes, start: 0, end: 0, keyOnly: false, inlineQos: undefined };
}
