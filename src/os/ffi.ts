// Every native call, for Linux on x64 and arm64. koffi loads at the first one, once per thread.
//
// Calling a declared function is safe in a thread that is being terminated; declaring one is not (see
// load-gate.ts). So all calls go through syscall(2), which is declared together with the load.
// Calls that can fail return a negative errno.
import { getSystemErrorName } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import { requirePackage } from '../core/location.js';
import { throughLoadGate } from './load-gate.js';

/** The part of koffi in use. It is an optional dependency, so its own declarations may be absent. */
interface Koffi {
  load(path: string): { func(name: string, result: string, types: string[]): (...args: number[]) => number };
  address(memory: ArrayBufferView): bigint;
  view(address: bigint, length: number): ArrayBuffer;
  errno(): number;
}

interface Native {
  readonly koffi: Koffi;
  readonly syscall: (...args: number[]) => number;
  readonly pageSize: number;
}

const NR =
  process.arch === 'arm64'
    ? {
        fcntl: 25,
        mknodat: 33,
        linkat: 37,
        fallocate: 47,
        write: 64,
        futex: 98,
        mremap: 216,
        mmap: 222,
        setsockopt: 208,
        getsockopt: 209,
        sendmsg: 211,
        sendto: 206,
        recvfrom: 207,
        schedYield: 124,
        connect: 203,
        getsockname: 204,
      }
    : {
        fcntl: 72,
        mknodat: 259,
        linkat: 265,
        fallocate: 285,
        write: 1,
        futex: 202,
        mremap: 25,
        mmap: 9,
        setsockopt: 54,
        getsockopt: 55,
        sendmsg: 46,
        sendto: 44,
        recvfrom: 45,
        schedYield: 24,
        connect: 42,
        getsockname: 51,
      };

/** Includes O_DIRECTORY, which differs between the architectures. */
export const O_TMPFILE = process.arch === 'arm64' ? 0o20040000 : 0o20200000;

export const EINTR = 4;
export const EAGAIN = 11;
export const ENOMEM = 12;
export const EEXIST = 17;
export const EFBIG = 27;
export const ENOSPC = 28;
export const EDQUOT = 122;

const PROT_READ_WRITE = 3;
const MAP_SHARED = 0x1;
const MAP_PRIVATE = 0x2;
const MAP_FIXED = 0x10;
const MAP_ANONYMOUS = 0x20;
const MAP_NORESERVE = 0x4000;
const MREMAP_MAYMOVE_FIXED = 3;
const FALLOC_PUNCH_HOLE_KEEP_SIZE = 3;
const AT_FDCWD = -100;
const AT_SYMLINK_FOLLOW = 0x400;
const S_IFIFO = 0o10000;
const F_OFD_GETLK = 36;
const F_OFD_SETLK = 37;
const F_DUPFD_CLOEXEC = 1030;
const F_WRLCK = 1;
const F_UNLCK = 2;
const FUTEX_WAIT = 0;
const FUTEX_WAKE = 1;
const MSG_DONTWAIT = 0x40;

let loaded: Native | undefined;
/** Holds the one `struct flock` or `struct timespec` that a call needs. */
const scratch = new DataView(new ArrayBuffer(32));
let scratchAddress = 0;

/** These load koffi, but cannot wait on a FIFO, and their sockets and buffers are not Node's. */
export const otherRuntime = process.versions.bun ? 'Bun' : process.versions.deno ? 'Deno' : undefined;

function native(): Native {
  return (loaded ??= throughLoadGate(() => {
    const koffi = requirePackage('koffi') as Koffi;
    // musl answers to this name too.
    const libc = koffi.load('libc.so.6');
    scratchAddress = Number(koffi.address(new Uint8Array(scratch.buffer)));
    return {
      koffi,
      syscall: libc.func('syscall', 'long', new Array<string>(7).fill('long')),
      pageSize: libc.func('getpagesize', 'int', [])(),
    };
  }));
}

let available: boolean | undefined;

/** Whether the calls work on this system. The first answer loads koffi. */
export function isAvailable(): boolean {
  try {
    return (available ??=
      !otherRuntime &&
      process.platform === 'linux' &&
      ['x64', 'arm64'].includes(process.arch) &&
      pageSize() > 0);
  } catch {
    return (available = false);
  }
}

/** Like `isAvailable`, but a worker does not load koffi for it, since it could be terminated meanwhile. */
export function isAtHand(): boolean {
  return loaded !== undefined || (isMainThread && isAvailable());
}

function call(number: number, a: number, b: number, c: number, d = 0, e = 0, f = 0): number {
  const { syscall, koffi } = native();
  const result = syscall(number, a, b, c, d, e, f);
  return result === -1 ? -koffi.errno() : result;
}

function scratchPointer(): number {
  native();
  return scratchAddress;
}

/** Keeps the text of the latest call from being collected while the kernel reads it. */
let paths: Buffer;

function pathPointer(text: string): number {
  paths = Buffer.from(`${text}\0`);
  return addressOf(paths);
}

/** `ENOSPC` for the result -28. */
export function errorName(result: number): string {
  return getSystemErrorName(result);
}

/** Loads koffi if this thread has not yet, and throws if that fails. */
export function pageSize(): number {
  return native().pageSize;
}

/** Valid only while the caller keeps the buffer alive. */
export function addressOf(memory: ArrayBufferView): number {
  return Number(native().koffi.address(memory));
}

/** For the main thread only: koffi aborts the process if a worker is terminated during this call. */
export function externalBuffer(address: number, length: number): ArrayBuffer {
  return native().koffi.view(BigInt(address), length);
}

/** Replaces the pages at `address` with a file's. Writes to a mapping that is not `shared` stay private. */
export function mapFile(address: number, size: number, fd: number, offset: number, shared: boolean): number {
  const flags = MAP_FIXED | (shared ? MAP_SHARED : MAP_PRIVATE | MAP_NORESERVE);
  return call(NR.mmap, address, size, PROT_READ_WRITE, flags, fd, offset);
}

/** Replaces the pages at `address` with private zeros, in one step for every thread. */
export function mapZeros(address: number, size: number): number {
  const flags = MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
  return call(NR.mmap, address, size, PROT_READ_WRITE, flags, -1);
}

/** Replaces the pages at `address` with a second mapping of the shared pages at `source`. */
export function mapAlias(address: number, size: number, source: number): number {
  return call(NR.mremap, source, 0, size, MREMAP_MAYMOVE_FIXED, address);
}

export function allocate(fd: number, offset: number, size: number): number {
  return call(NR.fallocate, fd, 0, offset, size);
}

export function punchHole(fd: number, offset: number, size: number): number {
  return call(NR.fallocate, fd, FALLOC_PUNCH_HOLE_KEEP_SIZE, offset, size);
}

/** Gives the file that the symbolic link `from` points at the name `to`, which must be free. */
export function linkTarget(from: string, to: string): number {
  const first = pathPointer(`${from}\0${to}`);
  return call(NR.linkat, AT_FDCWD, first, AT_FDCWD, first + Buffer.byteLength(from) + 1, AT_SYMLINK_FOLLOW);
}

export function makeFifo(path: string): number {
  return call(NR.mknodat, AT_FDCWD, pathPointer(path), S_IFIFO | 0o600);
}

/** A close-on-exec copy that node:fs does not know of. */
export function duplicate(fd: number): number {
  return call(NR.fcntl, fd, F_DUPFD_CLOEXEC, 3);
}

/** Unlike `fs.writeSync`, it builds no exception when a FIFO is full. */
export function writeByte(fd: number): number {
  return call(NR.write, fd, scratchPointer(), 1);
}

function fileLock(fd: number, command: number, type: number, start: number, length: number): number {
  scratch.setBigInt64(0, BigInt(type), true);
  scratch.setBigInt64(8, BigInt(start), true);
  scratch.setBigInt64(16, BigInt(length), true);
  scratch.setBigInt64(24, 0n, true);
  return call(NR.fcntl, fd, command, scratchPointer());
}

/** Locks a byte for as long as this open file description lives. -EAGAIN when another one holds it. */
export function lockByte(fd: number, byte: number): number {
  return fileLock(fd, F_OFD_SETLK, F_WRLCK, byte, 1);
}

/** Closing is not enough: a child between fork and exec shares the description. */
export function unlockAllBytes(fd: number): void {
  fileLock(fd, F_OFD_SETLK, F_UNLCK, 0, 0);
}

/** True only on proof that no other description locks the byte. */
export function isByteFree(fd: number, byte: number): boolean {
  return fileLock(fd, F_OFD_GETLK, F_WRLCK, byte, 1) === 0 && scratch.getInt16(0, true) === F_UNLCK;
}

/** Sleeps while the word at `address` is `expected`, for at most `timeout` ms (under 1000). May return early. */
export function futexWait(address: number, expected: number, timeout: number): void {
  scratch.setBigInt64(0, 0n, true);
  scratch.setUint32(8, Math.ceil(timeout * 1e6), true);
  scratch.setUint32(12, 0, true);
  call(NR.futex, address, FUTEX_WAIT, expected, scratchPointer());
}

export function futexWakeAll(address: number): void {
  call(NR.futex, address, FUTEX_WAKE, 0x7fffffff);
}

/** setsockopt(2) for an option that is an `int`. */
export function setSocketOption(fd: number, level: number, option: number, value: number): number {
  scratch.setInt32(0, value, true);
  return call(NR.setsockopt, fd, level, option, scratchPointer(), 4);
}

/** Whether the system knows an option that is an `int`. Some accept setting one that they do not know. */
export function hasSocketOption(fd: number, level: number, option: number): boolean {
  scratch.setInt32(4, 4, true);
  return call(NR.getsockopt, fd, level, option, scratchPointer(), scratchPointer() + 4) === 0;
}

/** Connects a bound UDP socket to its own address and port. It can still send to any other. */
export function connectToSelf(fd: number): number {
  // A `struct sockaddr_in6`, which is the longer kind, and then its length.
  scratch.setInt32(28, 28, true);
  const result = call(NR.getsockname, fd, scratchPointer(), scratchPointer() + 28);
  return result < 0 ? result : call(NR.connect, fd, scratchPointer(), scratch.getInt32(28, true));
}

/** sendmsg(2), which never waits. `message` is the address of a `struct msghdr`. */
export function sendMessage(fd: number, message: number): number {
  return call(NR.sendmsg, fd, message, MSG_DONTWAIT);
}

/** These two never wait, and give -1 for any failure: asking for the errno would double their cost. */
export function sendTo(
  fd: number,
  data: number,
  length: number,
  address: number,
  addressLength: number,
): number {
  return native().syscall(NR.sendto, fd, data, length, MSG_DONTWAIT, address, addressLength);
}

export function receiveFrom(
  fd: number,
  data: number,
  room: number,
  address: number,
  addressLength: number,
): number {
  return native().syscall(NR.recvfrom, fd, data, room, MSG_DONTWAIT, address, addressLength);
}

/** Lets another thread that is ready have this core. */
export function yieldCore(): void {
  call(NR.schedYield, 0, 0, 0);
}
