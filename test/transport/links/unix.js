// A link between two processes over a Unix socket. Each frame follows its length.
import { once } from 'node:events';
import net from 'node:net';

export default async function unix({ path, listens }) {
  let socket;
  let deliver = () => {};
  const attach = (connection) => {
    let pending = Buffer.alloc(0);
    socket = connection.on('error', () => {});
    socket.on('data', (chunk) => {
      pending = Buffer.concat([pending, chunk]);
      while (pending.length >= 2 && pending.length >= 2 + pending.readUInt16BE()) {
        const end = 2 + pending.readUInt16BE();
        deliver(pending.subarray(2, end));
        pending = pending.subarray(end);
      }
    });
  };
  if (listens) await once(net.createServer(attach).listen(path), 'listening');
  else attach(net.connect(path));
  return {
    address: listens ? 1 : 2,
    maxDatagram: 16_384,
    open: (receive) => void (deliver = receive),
    send: (frame) => void socket?.write(Buffer.concat([Buffer.of(frame.length >> 8, frame.length), frame])),
    close: () => socket && new Promise((resolve) => socket.end(resolve)),
  };
}
