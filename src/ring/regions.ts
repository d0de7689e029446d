// The memory behind chunks. A region with a positive id is the extent at that offset of the channel's
// file, which any consumer can map. Offsets are never reused, so an id names one region for good. A
// region with a negative id is private to the process and reaches the consuming thread by message.
import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { memoryOf, type Memory } from '../cdr/memory.js';
import { ddsError } from '../core/errors.js';
import { mapExtent, releaseExtent, reserveExtent, unmap } from '../shm/extent.js';
import { forgetViews } from '../shm/guarded-view.js';
import type { ChannelHandle } from './layout.js';

export interface Region {
  readonly id: number;
  readonly buffer: SharedArrayBuffer;
  readonly memory: Memory;
}

const regionOf = (id: number, buffer: SharedArrayBuffer): Region => ({
  id,
  buffer,
  memory: memoryOf(buffer),
});

/** Carries private regions between two threads. Its own port lets a consumer fetch one synchronously. */
export class RegionPort {
  readonly #port: MessagePort;
  readonly #received = new Map<string, Region>();

  constructor(port: MessagePort) {
    this.#port = port;
    port.on('message', (message) => this.#accept(message));
    port.unref();
  }

  #accept({ key, id, buffer }: { key: string; id: number; buffer?: SharedArrayBuffer }): void {
    if (buffer) this.#received.set(key, regionOf(id, buffer));
    else this.#received.delete(key);
  }

  /** Sends a region; without a buffer, tells the other thread to let go of it. */
  post(channel: string, id: number, buffer?: SharedArrayBuffer): void {
    this.#port.postMessage({ key: `${channel}${id}`, id, buffer });
  }

  close(): void {
    this.#port.close();
  }

  find(channel: string, id: number): Region | undefined {
    for (let next; (next = receiveMessageOnPort(this.#port));) this.#accept(next.message);
    return this.#received.get(`${channel}${id}`);
  }
}

/** Makes and ends the regions of one channel, for its producer. */
export class RegionSource {
  readonly #channel: ChannelHandle;
  readonly #port: RegionPort;
  #nextOffset: number;
  #nextPrivateId = -1;

  constructor(channel: ChannelHandle, port: RegionPort) {
    this.#channel = channel;
    this.#port = port;
    this.#nextOffset = channel.file?.size ?? 0;
  }

  get isPrivate(): boolean {
    return !this.#channel.file;
  }

  /** A region that all consumers can reach, or nothing when the file system has no room for it. */
  create(size: number): Region | undefined {
    const { file } = this.#channel;
    if (!file) return this.createPrivate(size);
    const offset = this.#nextOffset;
    if (!reserveExtent(file.fd, offset, size)) return undefined;
    this.#nextOffset += size;
    try {
      return regionOf(offset, mapExtent(file.fd, offset, size));
    } catch {
      // Out of descriptors or mappings, which is as good as out of room.
      releaseExtent(file.fd, offset, size);
      return undefined;
    }
  }

  /** A region that only this process can reach. A reader elsewhere that meets it changes to UDP. */
  createPrivate(size: number): Region {
    const region = regionOf(this.#nextPrivateId--, new SharedArrayBuffer(size));
    this.#port.post(this.#channel.name, region.id, region.buffer);
    return region;
  }

  /** Lets go of a region. With `keepContent`, consumers that have the file open can still read it. */
  release(region: Region, keepContent: boolean): void {
    const { file, name } = this.#channel;
    if (region.id < 0 || !file) return this.#port.post(name, region.id);
    closeRegion(region);
    if (!keepContent) releaseExtent(file.fd, region.id, region.buffer.byteLength);
  }
}

/** Reaches a region from a consuming thread. */
export function openRegion(channel: ChannelHandle, port: RegionPort, id: number, size: number): Region {
  if (id > 0 && channel.file) return regionOf(id, mapExtent(channel.file.fd, id, size));
  const region = port.find(channel.name, id);
  if (region) return region;
  throw ddsError('shared-memory-full', "/dev/shm had no room for the writer's samples.");
}

export function closeRegion(region: Region): void {
  forgetViews(region.buffer);
  if (region.id > 0) unmap(region.buffer);
}
