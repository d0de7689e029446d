// The least that a paced round trip can take in Node: a FIFO or a UDP socket, and nothing on top.
import dgram from 'node:dgram';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { PacedLaps } from './paced-laps.js';
import { play, say, type Part } from './player.js';

/** Returns how to send. */
function overFifos({ scratch, size }: Part, from: string, to: string, receive: () => void): () => void {
  const [input, output] = [from, to].map((name) => fs.openSync(path.join(scratch, name), 'r+'));
  const buffer = Buffer.alloc(size);
  const onread = { buffer, callback: () => (receive(), true) };
  const options: net.SocketConstructorOpts & { onread: net.OnReadOpts } = {
    fd: input,
    writable: false,
    onread,
  };
  new net.Socket(options).resume();
  return () => void fs.writeSync(output, buffer);
}

async function bound(): Promise<dgram.Socket> {
  const socket = dgram.createSocket('udp4');
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  return socket;
}

await play({
  async fifoPing(part) {
    const laps: PacedLaps = new PacedLaps(
      part,
      overFifos(part, 'pong', 'ping', () => laps.replied()),
    );
  },
  async fifoPong(part) {
    const send = overFifos(part, 'ping', 'pong', () => send());
    say('ready');
  },
  async dgramPing(part) {
    const socket = await bound();
    const port = Number(fs.readFileSync(path.join(part.scratch, 'port'), 'utf8'));
    const datagram = Buffer.alloc(part.size);
    const laps = new PacedLaps(part, () => socket.send(datagram, port, '127.0.0.1'));
    socket.on('message', () => laps.replied());
  },
  async dgramPong(part) {
    const socket = await bound();
    socket.on('message', (datagram, { address, port }) => socket.send(datagram, port, address));
    fs.writeFileSync(path.join(part.scratch, 'port'), String(socket.address().port));
    say('ready');
  },
});
