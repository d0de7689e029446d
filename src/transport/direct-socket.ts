// System calls on a dgram socket's descriptor, for user data over IPv4. For each datagram dgram allocates 64 KiB,
// copies it once more, and returns to the event loop; these do none of that. They need koffi, so dgram stays the
// fallback, and it still tells when the socket is readable.
import type dgram from 'node:dgram';
import * as ffi from '../os/ffi.js';
import { MAX_TRAIN_DATAGRAMS, type Train } from '../rtps/train.js';

const AF_INET = 2;
const SOCKADDR_BYTES = 16;
const SOL_UDP = 17;
const UDP_SEGMENT = 103;
const UDP_GRO = 104;
/** EIO, EINVAL and EMSGSIZE. Other errors, such as a missing route or a firewall's refusal, say nothing of trains. */
const CANNOT_SEGMENT = [5, 22, 90];
/** A `struct iovec`, and a `struct cmsghdr` with a 16-bit value: its length, and the space that it takes. */
const IOVEC_BYTES = 16;
const CONTROL_LENGTH = 18;
const CONTROL_BYTES = 24;
/** The fields of a `struct msghdr`. */
const Message = {
  name: 0,
  nameLength: 8,
  vectors: 16,
  vectorCount: 24,
  control: 32,
  controlLength: 40,
} as const;
/** The places in `Memory.bytes`. */
const TO = 0;
const FROM = 16;
const FROM_LENGTH = 32;
const CONTROL = 40;
const MESSAGE = 64;
const VECTORS = 128;
const DATAGRAM = VECTORS + 2 * MAX_TRAIN_DATAGRAMS * IOVEC_BYTES;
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
  /** Asking koffi costs as much as a small copy, and the same few buffers are sent from again and again. */
  readonly #addresses = new WeakMap<ArrayBufferLike, number>();

  constructor() {
    this.setLong(MESSAGE + Message.name, this.base + TO);
    this.setLong(MESSAGE + Message.nameLength, SOCKADDR_BYTES);
    this.setLong(MESSAGE + Message.vectors, this.base + VECTORS);
    this.setLong(MESSAGE + Message.control, this.base + CONTROL);
    this.setLong(CONTROL, CONTROL_LENGTH);
    this.view.setInt32(CONTROL + 8, SOL_UDP, true);
    this.view.setInt32(CONTROL + 12, UDP_SEGMENT, true);
  }

  setLong(at: number, value: number): void {
    this.view.setUint32(at, value >>> 0, true);
    this.view.setUint32(at + 4, value / 2 ** 32, true);
  }

  addressOf(bytes: Uint8Array): number {
    const { buffer, byteOffset } = bytes;
    let address = this.#addresses.get(buffer);
    if (address === undefined) this.#addresses.set(buffer, (address = ffi.addressOf(bytes) - byteOffset));
    return address + byteOffset;
  }

  aim(address: string, port: number): void {
    if (address !== this.to) {
      this.view.setUint16(TO, AF_INET, true);
      this.bytes.set(address.split('.').map(Number), TO + 4);
      this.to = address;
    }
    this.view.setUint16(TO + 2, port);
  }
}

/** What became of a train. What `failed` may pass, but the system will take no train that is like one that it `refused`. */
export type TrainResult = 'sent' | 'failed' | 'refused';

let memory: Memory | undefined;

export class DirectSocket {
  /** Where the last datagram came from. */
  address = '';
  port = 0;
  /** Whether what it receives may be several datagrams, end to end. */
  joins = false;
  #fd: number;
  #segments: boolean | undefined;
  #mayJoin = true;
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
    const memory = this.#memory;
    memory.aim(address, port);
    return (
      ffi.sendTo(this.#fd, memory.addressOf(datagram), datagram.length, memory.base + TO, SOCKADDR_BYTES) >= 0
    );
  }

  /** One call, in which the system gathers the pieces. It, or the network card, cuts them into datagrams. */
  sendTrain(train: Train, address: string, port: number): TrainResult {
    const { count, headSize, step } = train;
    // Linux before 4.18 would ignore the size, and send them all as one datagram.
    if (count > 1 && !(this.#segments ??= ffi.hasSocketOption(this.#fd, SOL_UDP, UDP_SEGMENT)))
      return 'refused';
    const memory = this.#memory;
    const heads = memory.addressOf(train.heads);
    const payload = memory.addressOf(train.bytes) + train.start;
    const length = train.end - train.start;
    for (let index = 0, at = VECTORS; index < count; index++, at += 2 * IOVEC_BYTES) {
      memory.setLong(at, heads + index * headSize);
      memory.view.setUint32(at + 8, headSize, true);
      memory.setLong(at + IOVEC_BYTES, payload + index * step);
      memory.view.setUint32(at + IOVEC_BYTES + 8, Math.min(step, length - index * step), true);
    }
    memory.aim(address, port);
    memory.setLong(MESSAGE + Message.vectorCount, 2 * count);
    memory.setLong(MESSAGE + Message.controlLength, count > 1 ? CONTROL_BYTES : 0);
    memory.view.setUint16(CONTROL + 16, headSize + step, true);
    const result = ffi.sendMessage(this.#fd, memory.base + MESSAGE);
    return result >= 0 ? 'sent' : count > 1 && CANNOT_SEGMENT.includes(-result) ? 'refused' : 'failed';
  }

  /** Lets the system join datagrams from now on, if it can. */
  join(): void {
    if (this.#mayJoin) this.joins = ffi.setSocketOption(this.#fd, SOL_UDP, UDP_GRO, 1) === 0;
    this.#mayJoin = false;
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
