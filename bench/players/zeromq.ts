// zeromq over IPC. It carries bytes, so objects are packed by hand, which is the cheapest way there is.
import { Pair, Pull, Push } from 'zeromq';
import {
  baggageOf,
  checkSample,
  FIXED_BYTES,
  Laps,
  play,
  Tally,
  type KeyedSeq,
  type Part,
} from './player.js';

/** As many samples as presets.lossless holds. At this mark a sender waits; nothing is dropped. */
const QUEUE = 16384;

const address = (part: Part): string => `ipc://${part.scratch}/zeromq`;

function pack({ seq, keyval, baggage }: KeyedSeq): Buffer {
  const bytes = Buffer.allocUnsafe(FIXED_BYTES + baggage.length);
  bytes.writeUInt32LE(seq, 0);
  bytes.writeUInt32LE(keyval, 4);
  bytes.writeUInt32LE(baggage.length, 8);
  bytes.set(baggage, FIXED_BYTES);
  return bytes;
}

function unpack([bytes]: Buffer[]): KeyedSeq {
  const baggage = bytes.subarray(FIXED_BYTES, FIXED_BYTES + bytes.readUInt32LE(8));
  return { seq: bytes.readUInt32LE(0), keyval: bytes.readUInt32LE(4), baggage };
}

await play({
  async pub(part) {
    const socket = new Push({ sendHighWaterMark: QUEUE, reconnectInterval: 10 });
    socket.connect(address(part));
    const baggage = baggageOf(part.size);
    for (let seq = 0; ; seq++) await socket.send(pack({ seq, keyval: 0, baggage }));
  },
  async sub(part) {
    const socket = new Pull({ receiveHighWaterMark: QUEUE });
    await socket.bind(address(part));
    const tally = new Tally(part);
    for (;;) tally.add(unpack(await socket.receive()));
  },
  async ping(part) {
    const socket = new Pair({ reconnectInterval: 10 });
    socket.connect(address(part));
    const baggage = baggageOf(part.size);
    let laps: Laps | undefined;
    let seq = 0;
    do {
      await socket.send(pack({ seq, keyval: 0, baggage }));
      checkSample(unpack(await socket.receive()), seq++, part.size);
      // The warm-up starts once the other side answers.
      laps ??= new Laps(part);
    } while (laps.next());
  },
  async pong(part) {
    const socket = new Pair();
    await socket.bind(address(part));
    for (;;) await socket.send(pack(unpack(await socket.receive())));
  },
});
