// Sends from one local address and port, so that no destination can hold up another.
//
// Linux charges a datagram to its socket until it has left the host. Those for a host that answers no ARP stay for
// seconds, and those for a slow one wait in the interface's queue, so a few such hosts fill the buffer that all share.
// Whoever finds it full gets a side socket, with a buffer of its own. That has the same address and port,
// so peers and stateful firewalls see no difference. While the buffer has room there are none.
import type dgram from 'node:dgram';
import * as ffi from '../os/ffi.js';
import type { Train } from '../rtps/train.js';
import { isLoopback, isMulticast } from './address.js';
import { descriptorOf, type TrainResult } from './direct-socket.js';
import type { SocketCounters } from './network.js';
import { bindBeside, Sender } from './socket.js';

/** One for each of the most `peers`, and some more. Beyond it, the oldest side socket makes room. */
const MAX_SIDE_SOCKETS = 320;
/** Calls of `sweep`, a second apart, after which an unused side socket closes. Announcements keep theirs open. */
const MAX_IDLE_SWEEPS = 10;
const SOL_SOCKET = 1;
const SO_REUSEADDR = 2;

interface SideSocket {
  readonly sender: Sender;
  idleSweeps: number;
}

export class Outlet {
  readonly main: Sender;
  readonly #bufferSize: number;
  readonly #counters: SocketCounters;
  /** By destination, oldest first. */
  readonly #sideSockets = new Map<string, SideSocket>();
  /** The side sockets that have had to queue. They share the bytes that may wait behind one socket. */
  readonly #queueing = new Set<Sender>();
  #aim: ((socket: dgram.Socket) => void) | undefined;
  /** Loopback holds no datagram back, and its port is the claim to a participant id, which is never shared. */
  #mayOpen: boolean;

  constructor(socket: dgram.Socket, bufferSize: number, counters: SocketCounters, direct = false) {
    this.main = new Sender(socket, bufferSize, counters, direct);
    this.#bufferSize = bufferSize;
    this.#counters = counters;
    this.#mayOpen = !isLoopback(socket.address().address);
  }

  /** Runs `aim` on each socket that sends multicast, now and later. Throws what that throws. */
  aimMulticast(aim: (socket: dgram.Socket) => void): void {
    this.#aim = aim;
    aim(this.main.socket);
    for (const [address, { sender }] of this.#sideSockets) if (isMulticast(address)) aim(sender.socket);
  }

  #sideSocketTo(address: string): Sender | undefined {
    const side = this.#sideSockets.size > 0 ? this.#sideSockets.get(address) : undefined;
    if (side === undefined) return this.main.isQueueing ? this.#open(address) : undefined;
    side.idleSweeps = 0;
    return side.sender;
  }

  send(
    datagram: Uint8Array,
    address: string,
    port: number,
    priority: number,
    done: ((error: Error | null) => void) | undefined,
  ): void {
    let side = this.#sideSocketTo(address);
    if (side === undefined) {
      this.main.send(datagram, address, port, priority, done);
      // The datagram that finds the buffer full is stuck behind it. RTPS ignores the copy that comes second.
      if ((side = this.#sideSocketTo(address)) === undefined) return;
    }
    if (side.isQueueing) side.maxQueuedBytes = this.#bufferSize / this.#queueing.add(side).size;
    side.send(datagram, address, port, priority, done);
  }

  sendTrain(train: Train, address: string, port: number, priority: number): TrainResult {
    return (this.#sideSocketTo(address) ?? this.main).sendTrain(train, address, port, priority);
  }

  /** Nothing where the system has no way or no descriptor for it. Datagrams then wait their turn in the main socket. */
  #open(address: string): Sender | undefined {
    const fd = this.#mayOpen ? descriptorOf(this.main.socket) : undefined;
    if (fd === undefined) return undefined;
    // A bind needs the leave of every socket on the port. The main one gives it for a moment, and keeps others out.
    ffi.setSocketOption(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    const socket = bindBeside(this.main.socket);
    ffi.setSocketOption(fd, SOL_SOCKET, SO_REUSEADDR, 0);
    if (!socket) return undefined;
    try {
      // A connected socket receives only from its peer, so all that arrives still goes to the main socket.
      if (ffi.connectToSelf(descriptorOf(socket) ?? -1) < 0)
        throw new Error('The side socket would take what arrives.');
      if (isMulticast(address)) this.#aim?.(socket);
    } catch {
      return void socket.close();
    }
    socket.on('message', (...received) => this.main.socket.emit('message', ...received));
    const [oldest] = this.#sideSockets.keys();
    if (this.#sideSockets.size === MAX_SIDE_SOCKETS) void this.#close(oldest);
    const sender = new Sender(socket, this.#bufferSize, this.#counters, this.main.direct !== undefined);
    this.#sideSockets.set(address, { sender, idleSweeps: 0 });
    return sender;
  }

  #close(address: string): Promise<void> {
    const { sender } = this.#sideSockets.get(address) as SideSocket;
    this.#sideSockets.delete(address);
    this.#queueing.delete(sender);
    return sender.close();
  }

  sweep(): void {
    for (const sender of this.#queueing) if (!sender.isQueueing) this.#queueing.delete(sender);
    for (const [address, side] of this.#sideSockets)
      if (++side.idleSweeps > MAX_IDLE_SWEEPS) void this.#close(address);
  }

  async close(): Promise<void> {
    this.#mayOpen = false;
    await Promise.all([
      this.main.close(),
      ...[...this.#sideSockets.keys()].map((address) => this.#close(address)),
    ]);
  }
}
