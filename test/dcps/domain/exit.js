// Exits without closing, while the worker's discovery socket is flooded from this thread.
import dgram from 'node:dgram';
import { createParticipant } from 'weft-dds';

const domainId = Number(process.argv[2]);
const { participantId } = await createParticipant({ domainId, sharedMemory: false, multicast: false });
const socket = dgram.createSocket('udp4');
await new Promise((resolve) => socket.bind(0, '127.0.0.1', resolve));
await new Promise((resolve) =>
  socket.connect(7410 + 250 * domainId + 2 * participantId, '127.0.0.1', resolve),
);
for (let count = 0; count < 5000; count++) socket.send('x');
console.log('exiting');
process.exit();
