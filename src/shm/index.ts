/// <reference types="node" preserve="true" />
// The public entry `weft-dds/shm`.
export { DdsError, type DdsErrorCode, type DdsErrorReason } from '../core/errors.js';
export { Mutex } from './mutex.js';
export type { TimeoutOptions } from './options.js';
export { Segment, type SegmentLock, type SegmentOptions } from './segment.js';
export type { SegmentMode } from './segment-layout.js';
export { Semaphore, type WaitOptions } from './semaphore.js';
export { whyNoSharedMemory } from './support.js';
