import { wallClock } from '../../core/clock.js';
import { checkOptions, refuse, checkInteger } from '../../core/checks.js';
import { encodeHeaders, type SampleHeaders } from '../../rtps/messages/headers.js';
import type { SampleIdentity, SampleParameters } from '../infrastructure/serialized.js';
import type { InstanceHandle } from '../infrastructure/statuses.js';

export interface WriteOptions {
  /** The source timestamp, in milliseconds since 1970. Default: now. */
  timestamp?: number;
  /** The handle from `register`. The write is refused unless that instance is still registered and is the sample's. */
  instance?: InstanceHandle;
  /** For passing on another writer's sample: its identity. A reader takes each identity that is given once. */
  identity?: SampleIdentity;
  /** The sample that this one answers. Readers find it in `info.relatedIdentity`. */
  relatedIdentity?: SampleIdentity;
  /** Names and values outside the type, of up to 1,024 bytes. Weft's readers find them in `info.headers`. */
  headers?: SampleHeaders;
}

const OPTIONS = ['timestamp', 'instance', 'identity', 'relatedIdentity', 'headers'];
/** RTPS counts seconds in 32 bits. */
const MAX_TIMESTAMP = (2 ** 32 - 2) * 1000;

/** @internal */
export function timestampOf(options: WriteOptions | undefined): number {
  if (options === undefined) return wallClock();
  const { timestamp = wallClock() } = checkOptions('A write', options, OPTIONS);
  if (typeof timestamp === 'number' && timestamp >= 0 && timestamp <= MAX_TIMESTAMP) return timestamp;
  return refuse('timestamp', timestamp, 'milliseconds since 1970, before the year 2106');
}

/** One that has passed the check. A run of replies names the same. */
let lastGuid = '0'.repeat(32);

/** A related identity may leave the number open, which is 0 here. */
function checkIdentity(
  name: string,
  identity: SampleIdentity | undefined,
  least: number,
): SampleIdentity | undefined {
  if (identity === undefined) return undefined;
  const { publicationHandle, sequenceNumber } = identity ?? {};
  if (publicationHandle !== lastGuid) {
    if (typeof publicationHandle !== 'string' || !/^[0-9a-f]{32}$/.test(publicationHandle))
      refuse(`${name}.publicationHandle`, publicationHandle, 'a GUID: 32 lower-case hexadecimal digits');
    lastGuid = publicationHandle;
  }
  if (!Number.isSafeInteger(sequenceNumber) || sequenceNumber < least)
    checkInteger(`${name}.sequenceNumber`, sequenceNumber, least, Number.MAX_SAFE_INTEGER);
  return { publicationHandle, sequenceNumber };
}

/** @internal Nothing if the options have neither an identity nor a header. */
export function parametersOf(options: WriteOptions, maxDatagram: number): SampleParameters | undefined {
  const { identity, relatedIdentity } = options;
  const headers = options.headers === undefined ? undefined : encodeHeaders(options.headers, maxDatagram);
  if (identity === undefined && relatedIdentity === undefined && headers === undefined) return undefined;
  return {
    headers,
    identity: checkIdentity('identity', identity, 1),
    relatedIdentity: checkIdentity('relatedIdentity', relatedIdentity, 0),
  };
}
