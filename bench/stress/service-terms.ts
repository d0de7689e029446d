// What the two sides of the stress run of calls and jobs share.
import { t } from 'weft-dds';
import { defineService } from 'weft-dds/rpc';

export const Task = t.struct('stress::Task', { id: t.uint32, lane: t.key(t.uint8), bytes: t.bytes() });
export const Echo = defineService('stress/echo', Task, Task);
export const QUEUE = 'stress/jobs';

/** The most calls and jobs of a run. Each has a byte in a segment, in which handlers count how often it has run. */
export const MAX_IDS = 2 ** 24;
export const STREAM_LENGTH = 40;

/** What a handler does follows from the id, so that the other side knows what to expect. */
export const streams = (id: number): boolean => id % 50 === 1;
export const throws = (id: number): boolean => id % 97 === 2;
export const sizeOf = (id: number): number => (id % 211 === 3 ? 100_000 : id % 64);
