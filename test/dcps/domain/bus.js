// A link in memory on which a test sees, and may drop or damage, every frame. Its participants open no socket.
import { createParticipant } from 'weft-dds';

const KINDS = { 0x06: 'acknack', 0x07: 'heartbeat', 0x15: 'data', 0x16: 'fragment' };
/** Where the writer's entity id lies in the body of each kind. */
const WRITER_AT = { acknack: 4, heartbeat: 4, data: 8, fragment: 8 };

export const SPDP = 0x000100c2;
export const PUBLICATIONS = 0x000003c2;
export const SUBSCRIPTIONS = 0x000004c2;
export const LIVELINESS = 0x000200c2;

/** The `{ kind, writer }` of each submessage between a writer and a reader. Weft writes little-endian. */
export function submessagesOf(message) {
  const found = [];
  for (let at = 20; at < message.length; at += 4 + message.readUInt16LE(at + 2)) {
    const kind = KINDS[message[at]];
    if (kind) found.push({ kind, writer: message.readUInt32BE(at + 4 + WRITER_AT[kind]) });
  }
  return found;
}

export const carries = ({ parts }, kind, writer) =>
  parts.some((part) => part.kind === kind && part.writer === writer);

/**
 * Returns `join(options?, link?)`. Participants get the addresses 1, 2 and so on. `join.frames` lists what was
 * sent, and `join.drops` may be set to a test of a frame.
 */
export function openBus(t, common = {}) {
  const ends = new Map();
  let addresses = 0;

  function send(from, bytes, to) {
    const message = Buffer.from(bytes).subarray(8);
    const frame = { from, to, message, parts: submessagesOf(message) };
    join.frames.push(frame);
    if (join.drops(frame)) return;
    const delivered = Buffer.concat([bytes.subarray(0, 8), message]);
    for (const [address, receive] of ends) if (address !== from) receive(delivered);
  }

  async function join(options, { address = ++addresses, ...link } = {}) {
    const transport = {
      address,
      maxDatagram: 1400,
      open: (receive) => void ends.set(address, receive),
      send: (frame, to) => send(address, frame, to),
      close: () => void ends.delete(address),
      ...link,
    };
    const log = (entry) => join.log.push(entry.message);
    const participant = await createParticipant({ transport, log, ...common, ...options });
    t.teardown(() => participant.close({ timeout: 0 }));
    return participant;
  }

  return Object.assign(join, {
    frames: [],
    log: [],
    drops: () => false,
    /** Hands a message to the user-data channel of `to`, in domain 0. */
    inject: (from, to, message) =>
      ends.get(to)(Buffer.concat([Buffer.of(0, from, 0, to, 0, 0, 0, 2), message])),
    sent: (from, kind, writer) =>
      join.frames.filter((frame) => frame.from === from && carries(frame, kind, writer)),
  });
}

/** Returns a list that gets the time of each announcement from participant `sender` of a `World` to `receiver`. */
export function announcementTimes(world, sender, receiver) {
  const times = [];
  world.drops = (frame, from, to) => {
    const parts = submessagesOf(Buffer.from(frame).subarray(8));
    if (from === sender && to === receiver && carries({ parts }, 'data', SPDP)) times.push(world.wall);
    return false;
  };
  return times;
}

export const peersOf = async (participant) => (await participant.diagnose()).peers;
