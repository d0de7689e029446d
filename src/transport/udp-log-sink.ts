import dgram from 'node:dgram';
import { printable } from '../core/text.js';
import { checkInteger, checkObject } from '../core/checks.js';
import { isV6 } from './address.js';
import { checkHost } from './options.js';

/** Fits the smallest MTU of IPv6. */
const MAX_LINE_BYTES = 1200;
const MAX_PENDING_LINES = 256;

/**
 * A log sink that sends each entry to `address` as one datagram: a line of UTF-8, `level: message`.
 * It never throws, drops what it cannot send, and does not keep the process alive.
 */
export function udpLogSink(target: {
  address: string;
  port: number;
}): (entry: { level: 'warning' | 'error'; message: string }) => void {
  const given = checkObject('udpLogSink', target, ['address', 'port']);
  const address = checkHost('udpLogSink.address', given.address);
  const port = checkInteger('udpLogSink.port', given.port, 1, 65535);
  let socket: dgram.Socket | undefined;
  let pending = 0;

  function open(): dgram.Socket {
    const opened = dgram.createSocket(isV6(address) ? 'udp6' : 'udp4').unref();
    opened.on('error', () => {
      opened.close();
      [socket, pending] = [undefined, 0];
    });
    // A sink on loopback opens no port to the network.
    const local = address === '::1' ? address : /^127(\.\d+){3}$/.test(address) ? '127.0.0.1' : undefined;
    return opened.bind({ address: local, port: 0, exclusive: true });
  }

  return ({ level, message }) => {
    if (pending >= MAX_PENDING_LINES) return;
    const line = Buffer.alloc(MAX_LINE_BYTES);
    const end = line.write(`${level}: ${printable(message.slice(0, MAX_LINE_BYTES))}`, 0, MAX_LINE_BYTES - 1);
    line[end] = 0x0a;
    pending++;
    (socket ??= open()).send(line, 0, end + 1, port, address, () => pending--);
  };
}
