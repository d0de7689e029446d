// zeromq over IPC: request and reply sockets for one call at a time, and a dealer and a router for more.
import { Dealer, Reply, Request, Router } from 'zeromq';
import { makeCalls, type CallPart } from './calls.js';
import { pack, unpack } from './packed.js';
import { play, say, type KeyedSeq, type Part } from './player.js';

const address = (part: Part): string => `ipc://${part.scratch}/zeromq`;
const isSerial = (part: Part): boolean => (part as CallPart).inFlight === 1;

await play({
  async server(part) {
    const socket = isSerial(part) ? new Reply() : new Router();
    await socket.bind(address(part));
    say('ready');
    for (;;) {
      const frames = await socket.receive();
      frames.push(pack(unpack(frames.pop() as Buffer)));
      await socket.send(frames);
    }
  },
  async client(part) {
    const socket = isSerial(part) ? new Request() : new Dealer();
    socket.connect(address(part));
    if (isSerial(part)) {
      return makeCalls(part, async (request) => {
        await socket.send(pack(request));
        return unpack((await socket.receive())[0]);
      });
    }
    const calls = new Map<number, (reply: KeyedSeq) => void>();
    const unsent: KeyedSeq[] = [];
    // A socket takes one send at a time.
    const send = async (): Promise<void> => {
      for (; unsent.length > 0; unsent.shift()) await socket.send(pack(unsent[0]));
    };
    const call = (request: KeyedSeq): Promise<KeyedSeq> =>
      new Promise((resolve) => {
        calls.set(request.seq, resolve);
        if (unsent.push(request) === 1) void send();
      });
    void makeCalls(part, call);
    for (;;) {
      const reply = unpack((await socket.receive())[0]);
      calls.get(reply.seq)?.(reply);
      calls.delete(reply.seq);
    }
  },
});
