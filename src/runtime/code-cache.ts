// Runs a worker's script with V8's code cache, which saves a quarter of the time to the first sample.
//
// The cache fits one version of V8 only, so it is made where Weft runs, and not where it is built. It is code, so it
// is read only from a folder and a file that none but the script's owner can change. Its file is
//
//   0   the SHA-256 of the script and the rest of the file. V8 itself compares only the script's length, and
//       crashes on damaged data.
//   32  V8's data
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { cachedDataVersionTag } from 'node:v8';
import { Script } from 'node:vm';
import { threadId } from 'node:worker_threads';

/** Milliseconds after which a worker has, as a rule, opened its first participant and matched its endpoints. */
export const START_TIME = 700;
const DIGEST_BYTES = 32;
const MAX_CACHE_BYTES = 16 * 2 ** 20;

const digestOf = (source: Uint8Array, data: Uint8Array): Buffer =>
  createHash('sha256').update(source).update(data).digest();

/** Named for all that V8 wants equal, so that programs with different flags do not keep replacing one file. */
function cacheFileOf(script: string, tag: number): string {
  return path.join(script, '../../cache', `${path.basename(script, '.js')}.${process.arch}.${tag}`);
}

/** Whether nobody but `owner` can change it. A link never passes, nor does anything on Windows: their modes allow all. */
const isGuarded = ({ uid, mode }: fs.Stats, owner: number): boolean => uid === owner && (mode & 0o022) === 0;

function read(file: string, script: string, source: Uint8Array): Buffer | undefined {
  let fd: number | undefined;
  try {
    const owner = fs.statSync(script).uid;
    if (!isGuarded(fs.lstatSync(path.dirname(file)), owner)) return undefined;
    // The file is judged once it is open, since the folder may have been swapped meanwhile.
    fd = fs.openSync(file, fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW | fs.constants.O_NONBLOCK);
    const stats = fs.fstatSync(fd);
    if (!stats.isFile() || !isGuarded(stats, owner) || stats.size > MAX_CACHE_BYTES) return undefined;
    const bytes = fs.readFileSync(fd);
    const data = bytes.subarray(DIGEST_BYTES);
    return digestOf(source, data).equals(bytes.subarray(0, DIGEST_BYTES)) ? data : undefined;
  } catch {
    return undefined;
  } finally {
    if (fd !== undefined) fs.closeSync(fd);
  }
}

function write(file: string, script: string, compiled: Script, source: Uint8Array): void {
  const partial = `${file}.${process.pid}.${threadId}`;
  try {
    const owner = fs.statSync(script).uid;
    // Root would leave files that the package's owner cannot remove.
    if (owner !== process.geteuid?.()) return;
    fs.mkdirSync(path.dirname(file), { recursive: true, mode: 0o755 });
    if (!isGuarded(fs.lstatSync(path.dirname(file)), owner)) return;
    const data = compiled.createCachedData();
    try {
      fs.writeFileSync(partial, Buffer.concat([digestOf(source, data), data]), { mode: 0o644, flag: 'wx' });
      fs.renameSync(partial, file);
    } finally {
      fs.rmSync(partial, { force: true });
    }
  } catch {
    // A package that is read-only or on a full disk starts without a cache.
  }
}

/**
 * Runs a script in ASCII that imports nothing. If it had no cache, this returns the function that makes one, of the
 * functions that have run by then.
 */
export function runCached(script: string): (() => void) | undefined {
  const source = fs.readFileSync(script);
  const file = cacheFileOf(script, cachedDataVersionTag());
  const cachedData = read(file, script, source);
  const compiled = new Script(source.toString('latin1'), { filename: script, cachedData });
  compiled.runInThisContext();
  if (cachedData && !compiled.cachedDataRejected) return undefined;
  return write.bind(undefined, file, script, compiled, source);
}
