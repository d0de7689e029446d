// What DDS Security 1.1 adds to RTPS messages (7.3.7), and its built-in endpoints (7.4.6).
import { PROBE_SUBMESSAGE } from '../../discovery/private-wire.js';
import { ENTITYID_SPDP_WRITER } from '../../rtps/messages/guid.js';
import { PID_SENTINEL } from '../../rtps/messages/pids.js';
import * as wire from '../../rtps/messages/wire.js';
import { HEADER_BYTES, TAG_BYTES } from './cipher.js';

export const SEC_BODY = 0x30;
export const SEC_PREFIX = 0x31;
export const SEC_POSTFIX = 0x32;
export const SRTPS_PREFIX = 0x33;
export const SRTPS_POSTFIX = 0x34;

export const PREFIX_SIZE = 4 + HEADER_BYTES;
/** A SEC_BODY's header, and the length of its content. */
export const BODY_SIZE = 8;
/** With no receiver's MAC. */
export const POSTFIX_SIZE = 4 + TAG_BYTES + 4;
export const MAC_SIZE = 4 + TAG_BYTES;
/** What protection adds to a payload, at most. */
export const PAYLOAD_OVERHEAD = HEADER_BYTES + 4 + TAG_BYTES + 4;
/** A submessage for more readers of one participant than this is sent several times. */
export const MAX_MACS = 4;

/** The most that all three layers add to a message of one submessage. */
export const OVERHEAD =
  wire.INFO_SRC_SIZE +
  2 * (PREFIX_SIZE + BODY_SIZE + POSTFIX_SIZE) +
  (1 + MAX_MACS) * MAC_SIZE +
  PAYLOAD_OVERHEAD;

/** Each has its bit in BuiltinEndpointSet_t, and its reader the next. */
export const BUILTIN = {
  publications: { writerId: 0xff0003c2, readerId: 0xff0003c7, writerBit: 1 << 16 },
  subscriptions: { writerId: 0xff0004c2, readerId: 0xff0004c7, writerBit: 1 << 18 },
  liveliness: { writerId: 0xff0200c2, readerId: 0xff0200c7, writerBit: 1 << 20 },
  handshakes: { writerId: 0x000201c3, readerId: 0x000201c4, writerBit: 1 << 22 },
  keys: { writerId: 0xff0202c3, readerId: 0xff0202c4, writerBit: 1 << 24 },
  participants: { writerId: 0xff0101c2, readerId: 0xff0101c7, writerBit: 1 << 26 },
  // Release 1.1 has no secure type lookup, and no bit for one. Only Weft peers use these.
  typeRequests: { writerId: 0xff0300c3, readerId: 0xff0300c4, writerBit: 0 },
  typeReplies: { writerId: 0xff0301c3, readerId: 0xff0301c4, writerBit: 0 },
};

/** Whether the writer's changes come before any key: participant announcements and handshakes. */
export const needsNoKey = (writerId: number): boolean =>
  writerId === ENTITYID_SPDP_WRITER || writerId === BUILTIN.handshakes.writerId;

/** Weft's submessages about sockets and datagram sizes. They name no endpoint, so only a whole message can protect them. */
export const isAboutPath = (id: number): boolean => id === wire.ROOM || id === PROBE_SUBMESSAGE;

export const hasPayload = (id: number): boolean => id === wire.DATA || id === wire.DATA_FRAG;

/** Where a submessage that starts at 0 names its sender's entity, or 0 if it is not of one that Weft can protect. */
export function senderAt(id: number): number {
  switch (id) {
    case wire.DATA:
    case wire.DATA_FRAG:
      return 12;
    case wire.HEARTBEAT:
    case wire.HEARTBEAT_FRAG:
    case wire.GAP:
      return 8;
    case wire.ACKNACK:
    case wire.NACK_FRAG:
    case wire.RECEIPT:
      return 4;
    default:
      return 0;
  }
}

/** Where it names its receiver's. */
export const receiverAt = (sender: number): number => (sender === 4 ? 8 : sender - 4);

export const u16At = (bytes: Buffer, at: number, flags: number): number =>
  flags & wire.FLAG_LITTLE_ENDIAN ? bytes[at] | (bytes[at + 1] << 8) : (bytes[at] << 8) | bytes[at + 1];

/** Where the submessage at `at` ends, or 0 if it does not fit in the bytes. */
export function endOf(bytes: Buffer, at: number): number {
  if (at + 4 > bytes.length) return 0;
  const length = u16At(bytes, at + 2, bytes[at + 1]);
  const end = length === 0 && !wire.canBeEmpty(bytes[at]) ? bytes.length : at + 4 + length;
  return end <= bytes.length ? end : 0;
}

/** Where the payload of a DATA or DATA_FRAG starts, which is beyond `end` if it is malformed. */
export function payloadAt(
  bytes: Buffer,
  at: number,
  end: number,
  onParameter?: (at: number) => void,
): number {
  const flags = bytes[at + 1];
  let place = at + 8 + u16At(bytes, at + 6, flags);
  if (place < at + (bytes[at] === wire.DATA ? 24 : 36)) return Infinity;
  if (!(flags & wire.FLAG_INLINE_QOS)) return place;
  for (; place + 4 <= end; place += 4 + u16At(bytes, place + 2, flags)) {
    if (u16At(bytes, place, flags) === PID_SENTINEL) return place + 4;
    onParameter?.(place);
  }
  return Infinity;
}
