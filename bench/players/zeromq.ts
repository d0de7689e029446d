// zeromq over IPC.
import { Pair, Pull, Push } from 'zeromq';
import { pack, unpack } from './packed.js';
import { baggageOf, checkSample, Laps, play, Tally, type Part } from './player.js';

/** As many samples as presets.lossless holds. At this mark a sender waits; nothing is dropped. */
const QUEUE = 16384;

const address = (part: Part): string => `ipc://${part.scratch}/zeromq`;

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
    for (;;) tally.add(unpack((await socket.receive())[0]));
  },
  async ping(part) {
    const socket = new Pair({ reconnectInterval: 10 });
    socket.connect(address(part));
    const baggage = baggageOf(part.size);
    let laps: Laps | undefined;
    let seq = 0;
    do {
      await socket.send(pack({ seq, keyval: 0, baggage }));
      checkSample(unpack((await socket.receive())[0]), seq++, part.size);
      // The warm-up starts once the other side answers.
      laps ??= new Laps(part);
    } while (laps.next());
  },
  async pong(part) {
    const socket = new Pair();
    await socket.bind(address(part));
    for (;;) await socket.send(pack(unpack((await socket.receive())[0])));
  },
});
