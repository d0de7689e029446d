// Inline QoS that is just a related identity, which each reply to a request has. The general code takes longer over
// it than all the rest of a call does. A run of replies names one GUID, so that is converted only when it changes.
//
//   0  PID_RELATED_SAMPLE_IDENTITY, 24   4  GUID   20  high   24  low      28  the same again, under the old id
import { guidToBytes, type Guid } from './guid.js';
import { PID_OLD_RELATED_SAMPLE_IDENTITY, PID_RELATED_SAMPLE_IDENTITY } from './pids.js';

const HALF = 28;
export const LONE_RELATED_SIZE = 2 * HALF;
const FIRST_HEADER = PID_RELATED_SAMPLE_IDENTITY | (24 << 16);
const SECOND_HEADER = PID_OLD_RELATED_SAMPLE_IDENTITY | (24 << 16);

interface Identity {
  readonly publicationHandle: Guid;
  readonly sequenceNumber: number;
}

const written = {
  guid: '',
  bytes: new Uint8Array(LONE_RELATED_SIZE),
  view: undefined as DataView | undefined,
};
const read = { guid: '0'.repeat(32), words: new Int32Array(4) };

/** The result is valid until the next call. */
export function writeLoneRelated({ publicationHandle: guid, sequenceNumber: seq }: Identity): Uint8Array {
  const { bytes } = written;
  const view = (written.view ??= new DataView(bytes.buffer));
  if (guid !== written.guid) {
    written.guid = guid;
    bytes.set(guidToBytes(guid), 4);
    bytes.copyWithin(HALF + 4, 4, 20);
    view.setUint32(0, FIRST_HEADER, true);
    view.setUint32(HALF, SECOND_HEADER, true);
  }
  for (let at = 20; at < LONE_RELATED_SIZE; at += HALF) {
    view.setInt32(at, seq === 0 ? -1 : seq / 2 ** 32, true);
    view.setUint32(at + 4, seq, true);
  }
  return bytes;
}

const wordAt = (bytes: Uint8Array, at: number): number =>
  bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);

/** Nothing if the list is any other. As in the general code, the later of the two values counts. */
export function readLoneRelated(list: Uint8Array): Identity | undefined {
  if (
    list.length !== LONE_RELATED_SIZE ||
    wordAt(list, 0) !== FIRST_HEADER ||
    wordAt(list, HALF) !== SECOND_HEADER
  )
    return undefined;
  const { words } = read;
  let isNew = false;
  for (let index = 0; index < 4; index++) {
    const word = wordAt(list, HALF + 4 + 4 * index);
    isNew ||= word !== words[index];
    words[index] = word;
  }
  if (isNew) read.guid = Buffer.from(list.subarray(HALF + 4, HALF + 20)).toString('hex');
  const sequenceNumber = Math.max(0, wordAt(list, HALF + 20) * 2 ** 32 + (wordAt(list, HALF + 24) >>> 0));
  return { publicationHandle: read.guid, sequenceNumber };
}
