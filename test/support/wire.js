// A link between participants of this thread, on which a test sees, drops and adds frames. It opens no socket.
import { createParticipant, presets } from 'weft-dds';
import { patience, Reading } from './domain.js';

export const { lossless } = presets;
/** The bytes of a frame before its RTPS message. */
export const FRAME_HEADER = 8;

/** `wire.frames` has all that was sent. `wire.passes(entry)` decides whether one arrives, and `deliver` repeats one. */
export function createWire(t, { maxDatagram = 1400 } = {}) {
  const receivers = new Map();
  const wire = {
    frames: [],
    log: [],
    passes: () => true,
    deliver({ frame, from, to }) {
      for (const [address, receive] of receivers)
        if ((to ?? address) === address && address !== from) receive(frame);
    },
    async join(options) {
      const address = receivers.size;
      receivers.set(address, () => {});
      const transport = {
        address,
        maxDatagram,
        receiveBuffers: 100_000,
        open: (receive) => receivers.set(address, receive),
        send(frame, to) {
          const entry = { frame: Buffer.from(frame), from: address, to };
          wire.frames.push(entry);
          if (wire.passes(entry)) wire.deliver(entry);
        },
      };
      const participant = await createParticipant({
        transport,
        log: ({ message }) => wire.log.push(message),
        ...options,
      });
      t.teardown(() => participant.close({ timeout: 0 }));
      return participant;
    },
  };
  return wire;
}

export async function connect(from, to, { topic = 'topic', type = Reading, qos = lossless } = {}) {
  const topics = new Map([...new Set([from, to])].map((each) => [each, each.createTopic(topic, type)]));
  const writer = await from.createWriter(topics.get(from), { qos });
  const reader = await to.createReader(topics.get(to), { qos });
  await Promise.all([writer.waitForReaders(1, patience), reader.waitForWriters(1, patience)]);
  return { writer, reader };
}

export const nearMisses = async (participant) =>
  (await participant.diagnose()).endpoints
    .flatMap((endpoint) => endpoint.nearMisses)
    .filter(({ cause }) => cause !== 'pending');
