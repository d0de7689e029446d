// One dgram socket, with sends that are synchronous, bounded and done with the caller's bytes.
import dgram from 'node:dgram';
import { setTimeout as delay } from 'node:timers/promises';
import type { Train } from '../rtps/train.js';
import { isV6 } from './address.js';
import { DirectSocket, type TrainResult } from './direct-socket.js';
import type { SocketCounters } from './network.js';
import { withSendQueue } from './send-queue.js';
import { setTrafficClass } from './traffic-class.js';

const MAX_QUEUED_DATAGRAMS = 4096;
const MAX_DRAIN_MS = 1000;
const STAGE_SIZE = 128 * 1024;

/** Every address is numeric already. Answering at once takes dgram's tick out of each bind and send. */
function noLookup(address: string, family: unknown, done: (error: null, a: string, f: number) => void): void {
  done(null, address, family as number);
}

function createSocket(address: string, reuseAddr = false): dgram.Socket {
  const v6 = isV6(address);
  return withSendQueue(
    dgram.createSocket({ type: v6 ? 'udp6' : 'udp4', ipv6Only: v6, reuseAddr, lookup: noLookup }),
  );
}

const bound = new Set<dgram.Socket>();

/** For a thread that is about to be stopped. */
export function closeAllSockets(): void {
  for (const socket of bound) {
    try {
      socket.close();
    } catch {
      // It was closing already.
    }
  }
}

/** Rejects with the system's error. `shared` lets other sockets have the port too, as a group needs. */
export function bindSocket(address: string, port: number, shared = false): Promise<dgram.Socket> {
  return new Promise((resolve, reject) => {
    const socket = createSocket(address, shared);
    const fail = (error: Error): void => {
      socket.close();
      reject(error);
    };
    socket.once('error', fail);
    // Without `exclusive`, cluster workers would all be handed one socket.
    socket.bind({ address, port, exclusive: true }, () => {
      // A failed receive is a lost datagram, which the protocol repairs.
      socket.off('error', fail).on('error', () => {});
      bound.add(socket.once('close', () => bound.delete(socket)));
      // Whether a participant keeps the process alive is up to its `ref` and `unref`.
      resolve(socket.unref());
    });
  });
}

/** At once, a further socket on the address and port of one that allows it. Nothing if the system refuses. */
export function bindBeside(other: dgram.Socket): dgram.Socket | undefined {
  const { address, port } = other.address();
  const socket = createSocket(address, true).on('error', () => {});
  let isBound = false;
  socket.bind({ address, port, exclusive: true }, () => (isBound = true));
  if (!isBound) return void socket.close();
  bound.add(socket.once('close', () => bound.delete(socket)));
  return socket.unref();
}

/** The local address from which the system would reach `address`. Connecting a UDP socket sends nothing. */
export function sourceAddressFor(address: string): string | undefined {
  const socket = createSocket(address).on('error', () => {});
  try {
    socket.bind({ port: 0, exclusive: true });
    socket.connect(9, address);
    socket.remoteAddress(); // throws when there is no route
    return socket.address().address;
  } catch {
    return undefined;
  } finally {
    socket.close();
  }
}

/** Linux grants what it can of a buffer size; other systems refuse one that is too large. */
export function requestBuffer(size: number, set: (size: number) => void): void {
  for (let asked = size; asked >= 256; asked >>= 1) {
    try {
      return set(asked);
    } catch {
      continue;
    }
  }
}

// dgram tells that it queued a datagram only afterwards, when it already holds the memory, and a queued
// send cannot be taken back. So sends go out of this buffer, whose space is used again unless one was queued.
let stage = Buffer.alloc(0);
let stageOffset = 0;

export class Sender {
  readonly socket: dgram.Socket;
  readonly port: number;
  readonly direct: DirectSocket | undefined;
  maxQueuedBytes: number;
  readonly #v6: boolean;
  readonly #counters: SocketCounters;
  #queued = 0;
  #priority = 0;

  constructor(socket: dgram.Socket, bufferSize: number, counters: SocketCounters, direct = false) {
    const { address, port } = socket.address();
    this.socket = socket;
    this.port = port;
    this.direct = direct ? DirectSocket.of(socket) : undefined;
    this.#v6 = isV6(address);
    this.maxQueuedBytes = bufferSize;
    this.#counters = counters;
    requestBuffer(bufferSize, (size) => socket.setSendBufferSize(size));
  }

  /** Whether the system's buffer was full, and datagrams still wait behind it. */
  get isQueueing(): boolean {
    return this.#queued > 0 && (this.#queued = this.socket.getSendQueueCount()) > 0;
  }

  send(
    datagram: Uint8Array,
    address: string,
    port: number,
    priority: number,
    done: ((error: Error | null) => void) | undefined,
  ): void {
    const { socket } = this;
    const { length } = datagram;
    if (this.#queued > 0 && this.#isFull(length)) {
      this.#counters.overflowed++;
      return;
    }
    if (priority !== this.#priority) this.#setPriority(priority);
    if (this.#queued === 0 && this.direct?.send(datagram, address, port)) return;
    if (stageOffset + length > stage.length) {
      stage = Buffer.allocUnsafeSlow(STAGE_SIZE);
      stageOffset = 0;
    }
    stage.set(datagram, stageOffset);
    socket.send(stage, stageOffset, length, port, address, done);
    this.#queued = socket.getSendQueueCount();
    if (this.#queued > 0) stageOffset += length;
  }

  /** A train that is not sent is left to `send`, which queues. */
  sendTrain(train: Train, address: string, port: number, priority: number): TrainResult {
    if (this.direct === undefined) return 'refused';
    if (this.isQueueing) return 'failed';
    if (priority !== this.#priority) this.#setPriority(priority);
    return this.direct.sendTrain(train, address, port);
  }

  #setPriority(priority: number): void {
    this.#priority = priority;
    setTrafficClass(this.socket, this.#v6, priority);
  }

  #isFull(length: number): boolean {
    const count = this.socket.getSendQueueCount();
    if (count === 0) return false;
    return count >= MAX_QUEUED_DATAGRAMS || this.socket.getSendQueueSize() + length > this.maxQueuedBytes;
  }

  /** Closes once the queue is empty, or has had its time. */
  async close(): Promise<void> {
    this.direct?.close();
    const deadline = performance.now() + MAX_DRAIN_MS;
    while (this.socket.getSendQueueCount() > 0 && performance.now() < deadline) await delay(2);
    await new Promise<void>((resolve) => this.socket.close(resolve));
  }
}
