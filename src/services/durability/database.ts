// The LMDB side of a store. It runs in a process of its own, since LMDB trusts its file and crashes on a bad one.
//
// LMDB has no checksums, so three things prove that what is read is what was committed:
// - Each value starts with a CRC-32 of its key and record.
// - The head record holds the number of the others and the sum of their CRCs, which shows a lost page.
// - The format file holds the number of a commit that was complete, which shows a return to an older one.
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import type { RootDatabase } from 'lmdb';
import { DdsError, ddsError, errorData, messageOf } from '../../core/errors.js';
import {
  damagedStore,
  DATA_FILE,
  diskFull,
  FORMAT_FILE,
  FORMAT_VERSION,
  isDiskFull,
  RecordKind,
  type Batch,
  type Report,
} from './store-protocol.js';

type Lmdb = RootDatabase<Buffer, Buffer>;

/** How long the storage process of a participant that was killed gets to notice, and leave. */
const HANDOVER = 2000;
const REPORT_BYTES = 2 ** 20;
const HEAD_ID = 0;
const CRC_BYTES = 4;

interface Head {
  commit: number;
  count: number;
  sum: number;
}

function keyOf(id: number): Buffer {
  const key = Buffer.alloc(8);
  key.writeBigUInt64BE(BigInt(id));
  return key;
}

function seal(key: Buffer, record: Uint8Array): Buffer {
  const value = Buffer.allocUnsafe(CRC_BYTES + record.length);
  value.writeUInt32LE(crc32(record, crc32(key)));
  value.set(record, CRC_BYTES);
  return value;
}

function encodeHead({ commit, count, sum }: Head): Buffer {
  const record = Buffer.alloc(20);
  record.writeDoubleLE(commit, 0);
  record.writeDoubleLE(count, 8);
  record.writeUInt32LE(sum, 16);
  return seal(keyOf(HEAD_ID), record);
}

const formatText = (version: number, commit: number): string =>
  `weft-store ${version}\ncommit ${String(commit).padStart(16, '0')}\n`;

function syncFolder(folder: string): void {
  if (process.platform === 'win32') return;
  const fd = fs.openSync(folder, 'r');
  fs.fsyncSync(fd);
  fs.closeSync(fd);
}

/** Makes the folder a store if it is none yet, and returns its version and the commit that the data must have reached. */
function readFormat(folder: string): { version: number; commit: number } {
  const file = path.join(folder, FORMAT_FILE);
  const data = fs.statSync(path.join(folder, DATA_FILE), { throwIfNoEntry: false });
  if (!fs.existsSync(file)) {
    if (data) throw damagedStore(folder, `it has ${DATA_FILE} but no ${FORMAT_FILE}, and may not be Weft's`);
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    const partial = `${file}.${randomUUID()}`;
    try {
      fs.writeFileSync(partial, formatText(1, 0), { flush: true });
      fs.renameSync(partial, file);
    } finally {
      fs.rmSync(partial, { force: true });
    }
    syncFolder(path.dirname(folder));
  }
  const text = fs.readFileSync(file, 'latin1');
  const version = Number(/^weft-store (\d{1,9})\n/.exec(text)?.[1]);
  if (version > FORMAT_VERSION) {
    throw ddsError(
      'other-version',
      `The store in ${folder} has format version ${version}, but this Weft reads up to version ${FORMAT_VERSION}. Upgrade weft-dds, or name another folder.`,
    );
  }
  const commit = Number(/\ncommit (\d{16})\n$/.exec(text)?.[1]);
  if (version < 1 || text !== formatText(version, commit))
    throw damagedStore(folder, `its file ${FORMAT_FILE} is not valid`);
  if (commit > 0 && !data?.size) throw damagedStore(folder, `${DATA_FILE} is missing or empty`);
  return { version, commit };
}

async function loadLmdb(): Promise<typeof import('lmdb')> {
  try {
    return await import('lmdb');
  } catch (error) {
    throw ddsError(
      'missing-package',
      `Persistent data needs the package lmdb, which did not load (${messageOf(error).split('\n')[0]}). Run: npm install lmdb`,
    );
  }
}

class Database {
  readonly #folder: string;
  readonly #lmdb: Lmdb;
  #head: Head = { commit: 0, count: 0, sum: 0 };
  #version: number;

  constructor(folder: string, lmdb: Lmdb, version: number) {
    this.#version = version;
    this.#folder = folder;
    this.#lmdb = lmdb;
  }

  #inUse(by: string): DdsError {
    return ddsError(
      'store-in-use',
      `The store in ${this.#folder} is in use by another participant (${by}). Give each participant a storage folder of its own.`,
    );
  }

  /** The process ids in LMDB's table of readers, each as its own container counts them. */
  #users(): number[] {
    return [...this.#lmdb.readerList().matchAll(/^ *(\d+) /gm)].map(([, pid]) => Number(pid));
  }

  /** Takes a place in LMDB's table of readers, and waits to be alone there. File locks tell LMDB who is dead. */
  async claim(): Promise<void> {
    try {
      this.#lmdb.getBinary(keyOf(HEAD_ID));
    } catch (error) {
      // A place needs the lock that its process id names. lmdb waits 10 s for that, and then fails with no cause.
      // What LMDB itself finds wrong, such as a damaged page, has a code.
      const hasCode = typeof (error as { code?: unknown }).code === 'number';
      if (hasCode || !this.#users().includes(process.pid)) throw error;
      throw this.#inUse(`its storage process is ${process.pid} in another container`);
    }
    for (const limit = performance.now() + HANDOVER; ; await sleep(20)) {
      this.#lmdb.readerCheck();
      const other = this.#users().find((pid) => pid !== process.pid);
      if (other === undefined) return this.#lmdb.resetReadTxn();
      if (performance.now() > limit) throw this.#inUse(`its storage process is ${other}`);
    }
  }

  async read(leastCommit: number, send: (records: [number, Uint8Array][]) => Promise<void>): Promise<void> {
    const damaged = (detail: string): DdsError => damagedStore(this.#folder, detail);
    const found = { commit: 0, count: 0, sum: 0 };
    let head = encodeHead(found);
    let records: [number, Uint8Array][] = [];
    let bytes = 0;
    let lastId = -1;
    for (const { key, value } of this.#lmdb.getRange()) {
      const record = value.subarray(CRC_BYTES);
      if (key.length !== 8 || record.length === 0 || value.readUInt32LE() !== crc32(record, crc32(key)))
        throw damaged('a record does not have its checksum');
      const id = Number(key.readBigUInt64BE());
      if (id <= lastId) throw damaged('its records are out of order');
      lastId = id;
      if (id === HEAD_ID) {
        head = Buffer.from(value);
        found.commit = record.readDoubleLE(0);
        continue;
      }
      found.count++;
      found.sum = (found.sum + value.readUInt32LE()) >>> 0;
      records.push([id, Buffer.from(record)]);
      if ((bytes += value.length + 256) < REPORT_BYTES) continue;
      await send(records);
      [records, bytes] = [[], 0];
    }
    if (!head.equals(encodeHead(found))) throw damaged('records are missing');
    if (found.commit < leastCommit)
      throw damaged(`it ends at commit ${found.commit}, but commit ${leastCommit} was made`);
    await send(records);
    this.#head = found;
  }

  /** Returns when the batch is on disk. */
  commit(batch: Batch): void {
    const lmdb = this.#lmdb;
    const head = { ...this.#head, commit: this.#head.commit + 1 };
    const isAt = (expected: Head): boolean =>
      lmdb.getBinary(keyOf(HEAD_ID))?.equals(encodeHead(expected)) ?? expected.commit === 0;
    const tally = (value: Buffer, sign: number): void => {
      head.count += sign;
      head.sum = (head.sum + sign * value.readUInt32LE()) >>> 0;
    };
    lmdb.transactionSync(() => {
      if (!isAt(this.#head)) throw this.#inUse('it has written there');
      if (
        this.#version === 1 &&
        [...batch.values()].some((record) => record?.[0] === RecordKind.changeWithHeaders)
      ) {
        // On disk before the record, which a release that knows only version 1 would take for damage.
        this.#version = 2;
        this.#writeFormat(true);
      }
      for (const [id, record] of batch) {
        const key = keyOf(id);
        const old = lmdb.getBinaryFast(key);
        if (old) tally(old, -1);
        if (record) {
          const value = seal(key, record);
          tally(value, 1);
          lmdb.putSync(key, value);
        } else if (old) lmdb.removeSync(key);
      }
      lmdb.putSync(keyOf(HEAD_ID), encodeHead(head));
    });
    lmdb.resetReadTxn();
    if (!isAt(head)) throw new Error('LMDB did not commit');
    this.#head = head;
    // The commit's number may lag behind the data, so it needs no sync.
    this.#writeFormat(false);
  }

  /** In place, which needs no space. */
  #writeFormat(flush: boolean): void {
    const text = formatText(this.#version, this.#head.commit);
    fs.writeFileSync(path.join(this.#folder, FORMAT_FILE), text, { flag: 'r+', flush });
  }
}

function explain(folder: string, error: unknown): DdsError {
  if (error instanceof DdsError) return error;
  const message = messageOf(error);
  if (/MDB_(CORRUPTED|INVALID|PAGE_NOTFOUND|VERSION_MISMATCH|INCOMPATIBLE|BAD_|CURSOR_FULL)/.test(message))
    return damagedStore(folder, message);
  if ((error as NodeJS.ErrnoException).code === 'ERR_ACCESS_DENIED') {
    const remedy = /fsync/.test(message)
      ? `No flag allows that, so keep persistent data in a process that is outside the model.`
      : 'Allow reading and writing that folder.';
    return ddsError(
      'not-permitted',
      `The permission model refuses what the store in ${folder} needs (${message}). ${remedy}`,
    );
  }
  if (/ENOSPC|EDQUOT|No space|quota/i.test(message) || isDiskFull(folder)) return diskFull(folder);
  return ddsError(
    'store-failed',
    `The store in ${folder} cannot be used (${message}). Check the folder, its permissions and its disk.`,
  );
}

/** The whole life of a storage process: it sends what is stored, and commits batches until its parent goes. */
export async function serveStore(folder: string): Promise<void> {
  const report = (weftStore: Report): Promise<void> =>
    new Promise((resolve) => process.send?.({ weftStore }, undefined, undefined, () => resolve()));
  let batches = 0;
  const fail = (error: unknown): Promise<void> => {
    return report({ type: 'failed', ...errorData(explain(folder, error)) });
  };
  // Ctrl-C reaches the whole process group, and the parent may still have writes to save.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});
  process.on('disconnect', () => process.exit());
  try {
    const { open } = await loadLmdb();
    const { version, commit: leastCommit } = readFormat(folder);
    const options = { encoding: 'binary', keyEncoding: 'binary', noSubdir: false } as const;
    // With overlappingSync, a commit would return before it is on disk.
    const database = new Database(
      folder,
      open({ ...options, path: folder, overlappingSync: false }),
      version,
    );
    await database.claim();
    await database.read(leastCommit, (records) => report({ type: 'records', records }));
    syncFolder(folder);
    process.on('message', (batch: Batch) => {
      try {
        database.commit(batch);
        void report({ type: 'done', batches: ++batches });
      } catch (error) {
        void fail(error);
      }
    });
    await report({ type: 'done', batches });
  } catch (error) {
    await fail(error);
  }
}
