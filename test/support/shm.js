// Runs test code in other processes and threads, with the shared-memory layer at hand.
import { spawn } from 'node:child_process';
import { on } from 'node:events';
import fs from 'node:fs';
import { Worker } from 'node:worker_threads';

const BUILD = new URL('../../dist/', import.meta.url);
const MODULES = ['index', 'extent', 'guarded-view', 'names', 'sweep'];

/** A script that calls `body(shm, data, say)`. The function is sent as text, so it sees no outer variables. */
export function scriptOf(body, data, say, build = BUILD) {
  const urls = MODULES.map((name) => new URL(`src/shm/${name}.js`, build).href);
  return `Promise.all(${JSON.stringify(urls)}.map((url) => import(url)))
    .then((modules) => (${body})(Object.assign({}, ...modules), ${data}, ${say}))`;
}

function peerOf(t, emitter, kill) {
  const messages = on(emitter, 'message', { close: ['close'] });
  const exited = new Promise((resolve) => emitter.once('exit', (code, signal) => resolve(signal ?? code)));
  const end = async () => {
    kill();
    return exited;
  };
  t.teardown(end);
  const next = async () => {
    const { value, done } = await messages.next();
    if (done) throw new Error(`The peer ended with ${await exited}.`);
    return value[0];
  };
  return { next, exited, kill: end };
}

export function inProcess(t, body, data, flags = []) {
  const script = scriptOf(body, JSON.stringify(data), '(message) => process.send(message)');
  const child = spawn(process.execPath, [...flags, '-e', script], { stdio: ['ignore', 1, 2, 'ipc'] });
  return { ...peerOf(t, child, () => child.kill('SIGKILL')), child };
}

export function inWorker(t, body, data) {
  const threads = "require('node:worker_threads')";
  const say = `(message) => ${threads}.parentPort.postMessage(message)`;
  const worker = new Worker(scriptOf(body, `${threads}.workerData`, say), { eval: true, workerData: data });
  return { ...peerOf(t, worker, () => worker.terminate()), worker };
}

let names = 0;

/** A name of its own for a test. Its files are removed afterwards. */
export function freshName(t) {
  const name = `test-${process.pid}-${names++}-x`;
  t.teardown(() => {
    for (const file of filesOf(name)) fs.rmSync(`/dev/shm/${file}`, { force: true, recursive: true });
  });
  return name;
}

export const filesOf = (name) => fs.readdirSync('/dev/shm').filter((file) => file.includes(name));

/** The names of the transport's files that a process has mapped, and that still exist. */
export function mappedBy(pid) {
  const maps = fs.readFileSync(`/proc/${pid}/maps`, 'utf8');
  const mapped = new Set(
    Array.from(maps.matchAll(/^(?:\S+ +){4}(\d+) +\/dev\/shm\//gm), ([, inode]) => inode),
  );
  // By inode, since a file is mapped before it gets its name.
  const inodeOf = (file) => fs.statSync(`/dev/shm/${file}`, { bigint: true, throwIfNoEntry: false })?.ino;
  return filesOf('weft-').filter((file) => mapped.has(String(inodeOf(file))));
}

/** The path of the one ring that a process has mapped and that holds these bytes, and their position. */
export function findInRing(pid, bytes) {
  const found = mappedBy(pid)
    .filter((file) => /\.w\d+$/.test(file))
    .map((file) => ({ path: `/dev/shm/${file}`, at: fs.readFileSync(`/dev/shm/${file}`).indexOf(bytes) }))
    .filter(({ at }) => at >= 0);
  if (found.length !== 1) throw new Error(`${found.length} rings hold the bytes.`);
  return found[0];
}

/** This process's descriptors and mappings in /dev/shm. */
export function holdings() {
  const target = (fd) => {
    try {
      return fs.readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return '';
    }
  };
  const count = (lines) => lines.filter((line) => line.includes('/dev/shm/')).length;
  return {
    descriptors: count(fs.readdirSync('/proc/self/fd').map(target)),
    mappings: count(fs.readFileSync('/proc/self/maps', 'utf8').split('\n')),
  };
}

/** Writes over part of a file, without truncating it. */
export function overwrite(path, position, bytes) {
  const fd = fs.openSync(path, 'r+');
  fs.writeSync(fd, bytes, 0, bytes.length, position);
  fs.closeSync(fd);
}
