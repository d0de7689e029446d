import type dgram from 'node:dgram';

type Send = (
  bytes: Uint8Array,
  offset: number,
  length: number,
  port: number,
  address: string,
  done?: (error: Error | null) => void,
) => void;

/** Deno's sockets do not tell what they have yet to send. There a datagram counts as queued until its callback. */
export function withSendQueue(socket: dgram.Socket): dgram.Socket {
  if (typeof socket.getSendQueueCount === 'function') return socket;
  const queued = { count: 0, size: 0 };
  const original: Send = socket.send.bind(socket);
  const send: Send = (bytes, offset, length, port, address, done) => {
    original(bytes, offset, length, port, address, (error) => {
      queued.count--;
      queued.size -= length;
      done?.(error);
    });
    queued.count++;
    queued.size += length;
  };
  return Object.assign(socket, {
    send,
    getSendQueueCount: () => queued.count,
    getSendQueueSize: () => queued.size,
  });
}
