// Which writers a datagram asks about, for a participant that matches its built-in endpoints only on demand.
import { ACKNACK, FLAG_LITTLE_ENDIAN, HEADER_SIZE, HEARTBEAT } from '../rtps/messages/wire.js';

/** The writer's entity id in each HEARTBEAT and ACKNACK. Those are what an unanswered endpoint repeats. */
export function writersAskedAbout(datagram: Uint8Array): number[] {
  const view = new DataView(datagram.buffer, datagram.byteOffset, datagram.length);
  const writers: number[] = [];
  for (let at = HEADER_SIZE; at + 12 <= datagram.length;) {
    if (datagram[at] === HEARTBEAT || datagram[at] === ACKNACK) writers.push(view.getUint32(at + 8));
    at += 4 + view.getUint16(at + 2, (datagram[at + 1] & FLAG_LITTLE_ENDIAN) !== 0);
  }
  return writers;
}
