// System calls on a dgram socket's descriptor, for user data over IPv4. For each datagram dgram allocates 64 KiB,
// copies it once more, and returns to the event loop; these do none of that. They need koffi, so dgram stays the
// fallback, and it still tells when the socket is readable.
import type dgram from 'node:dgram';
import * as ffi from '../os/ffi.js';

const AF_INET = 2;
const SOCKADDR_BYTES = 16;
/** The places in `Memory.bytes`. */
const TO = 0;
const FROM = 16;
const FROM_LENGTH = 32;
const DATAGRAM = 64;
const MAX_DATAGRAM = 65_535;

/** dgram keeps its handle under a symbol; the `_handle` property prints a deprecation warning. */
export function descriptorOf(socket: dgram.Socket): number | undefined {
  if (!ffi.isAvailable()) return undefined;
  for (const symbol of Object.getOwnPropertySymbols(socket)) {
    const fd: unknown = Reflect.get(socket, symbol)?.handle?.fd;
    if (typeof fd === 'number' && fd >= 0) return fd;
  }
  return undefined;
}

/** What the thread's calls read and write, and its address. */
class Memory {
  readonly bytes = Buffer.allocUnsafeSlow(DATAGRAM + MAX_DATAGRAM).fill(0, 0, DATAGRAM);
  readonly view = new DataView(this.bytes.buffer);
  readonly base = ffi.addressOf(this.bytes);
  /** The addresses that `TO` and `FROM` held last, as text. */
  to = '';
  from = '0.0.0.0';
  fromBits = 0;
}

let memory: Memory | undefined;

export class DirectSocket {
  /** Where the last datagram came from. */
  address = '';
  port = 0;
  #fd: number;
  readonly #memory = (memory ??= new Memory());

  private constructor(fd: number) {
    this.#fd = fd;
  }

  static of(socket: dgram.Socket): DirectSocket | undefined {
    const fd = socket.address().family === 'IPv4' ? descriptorOf(socket) : undefined;
    return fd === undefined ? undefined : new DirectSocket(fd);
  }

  /** `false` when the system did not take it, for want of room or any other reason. */
  send(datagram: Uint8Array, address: string, port: number): boolean {
    const { bytes, view, base } = this.#memory;
    if (address !== this.#memory.to) {
      view.setUint16(TO, AF_INET, true);
      bytes.set(address.split('.').map(Number), TO + 4);
      this.#memory.to = address;
    }
    view.setUint16(TO + 2, port);
    return ffi.sendTo(this.#fd, ffi.addressOf(datagram), datagram.length, base + TO, SOCKADDR_BYTES) >= 0;
  }

  /** The next datagram, if one waits. The thread's next call overwrites it. */
  receive(): Uint8Array | undefined {
    const memory = this.#memory;
    const { bytes, view, base } = memory;
    view.setInt32(FROM_LENGTH, SOCKADDR_BYTES, true);
    const length = ffi.receiveFrom(this.#fd, base + DATAGRAM, MAX_DATAGRAM, base + FROM, base + FROM_LENGTH);
    if (length < 0) return undefined;
    if (view.getInt32(FROM + 4) !== memory.fromBits) {
      memory.fromBits = view.getInt32(FROM + 4);
      memory.from = bytes.subarray(FROM + 4, FROM + 8).join('.');
    }
    this.address = memory.from;
    this.port = view.getUint16(FROM + 2);
    return bytes.subarray(DATAGRAM, DATAGRAM + length);
  }

  /** Before the socket closes, since its descriptor may then come to mean another. */
  close(): void {
    this.#fd = -1;
  }
}
