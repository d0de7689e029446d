// What a participant and its storage process say to each other, and the errors that both can meet.
import fs from 'node:fs';
import path from 'node:path';
import { ddsError, type DdsError, type ErrorData } from '../../core/errors.js';

/** The newest. A store has version 1, which earlier releases open too, until it gets a change with headers or a related identity. */
export const FORMAT_VERSION = 2;
export const RecordKind = { source: 1, change: 2, changeWithHeaders: 3 } as const;
export const FORMAT_FILE = 'weft-store';
export const DATA_FILE = 'data.mdb';

/** The records of one commit by id. `null` deletes. */
export type Batch = Map<number, Uint8Array | null>;

export type Report =
  | { readonly type: 'records'; readonly records: [number, Uint8Array][] }
  /** This many batches are on disk. With none, the store is open and all its records are sent. */
  | { readonly type: 'done'; readonly batches: number }
  | ({ readonly type: 'failed' } & ErrorData);

/** Node sends messages of its own over the same channel, under `--watch` for one. So a report is wrapped. */
export interface Envelope {
  readonly weftStore?: Report;
}

/** Below this, a failure of unknown cause is put down to a full disk. */
const NEARLY_FULL = 2 ** 16;

export function isDiskFull(folder: string): boolean {
  try {
    const { bavail, bsize } = fs.statfsSync(folder);
    return bavail * bsize < NEARLY_FULL;
  } catch {
    return false;
  }
}

export function hasStore(folder: string): boolean {
  return [FORMAT_FILE, DATA_FILE].some((name) => fs.existsSync(path.join(folder, name)));
}

export function diskFull(folder: string): DdsError {
  return ddsError(
    'disk-full',
    `The disk of the store in ${folder} is full. What was safe before still is. Free some space, and create the participant again.`,
  );
}

export function damagedStore(folder: string, detail: string): DdsError {
  return ddsError(
    'store-damaged',
    `The store in ${folder} is damaged: ${detail}. Weft has not changed it. Restore it from a backup, or move it away to start empty.`,
  );
}
