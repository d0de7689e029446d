import { releaseFreeMemory } from '../os/heap.js';
import { START_TIME } from './code-cache.js';

/** Bytes. The allocator is locked while it is searched, which in a larger process could hold up the application. */
const MAX_TRIMMED_PROCESS = 2 ** 28;

/** Starting a thread and compiling its code leaves megabytes that are free, and that the C library would keep. */
export function trimAfterStart(): void {
  setTimeout(
    () => process.memoryUsage.rss() < MAX_TRIMMED_PROCESS && releaseFreeMemory(),
    START_TIME,
  ).unref();
}
