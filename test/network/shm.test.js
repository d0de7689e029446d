// Shared memory on hosts that are short of something. Each test has a /dev/shm of its own, which needs root.
import { execFile, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import ava from 'ava';
import { scriptOf } from '../support/shm.js';

const canMount = spawnSync('unshare', ['--mount', 'true']).status === 0;
const test = canMount || process.env.CI ? ava : ava.skip;

/** Runs `body` with a new tmpfs on /dev/shm, and gives what it said. */
async function withMount(options, body, build) {
  const script = scriptOf(body, 'require', '(message) => console.log(JSON.stringify(message))', build);
  const setup = `mount -t tmpfs -o ${options} tmpfs /dev/shm && ulimit -n 256 && exec "$@"`;
  const command = ['--mount', 'sh', '-c', setup, 'sh', process.execPath, '-e', script];
  const { stdout } = await promisify(execFile)('unshare', command, { timeout: 60_000 });
  return stdout.trim().split('\n').map(JSON.parse);
}

test('a full /dev/shm is an error, and what was made before stays usable', async (t) => {
  const said = await withMount('size=1m', ({ Segment, Semaphore, reserveExtent }, require, say) => {
    const fs = require('node:fs');
    const attempt = (call) => {
      try {
        call();
        say('done');
      } catch (error) {
        say(error.code);
      }
    };
    const segment = Segment.create('first', 1 << 19);
    const semaphore = Semaphore.create('first');
    attempt(() => fs.writeFileSync('/dev/shm/filler', Buffer.alloc(1 << 20)));
    attempt(() => Segment.create('second', 1));
    attempt(() => Semaphore.create('second'));
    say(reserveExtent(segment.fd, segment.fileSize, 1));
    say(fs.readdirSync('/dev/shm').length);
    new Uint8Array(Segment.attach('first', { mode: 'read' }).buffer).fill(2);
    new Uint8Array(segment.buffer).fill(1);
    segment.lock();
    semaphore.wait().then(say);
    semaphore.signal();
    fs.unlinkSync('/dev/shm/filler');
    attempt(() => Segment.create('second', 1));
  });
  t.deepEqual(said, ['ENOSPC', 'OUT_OF_RESOURCES', 'OUT_OF_RESOURCES', false, 3, 'done', true]);
});

test('a read-only /dev/shm is the stated reason', async (t) => {
  const [reason] = await withMount('ro', ({ whyNoSharedMemory, sweep }, _, say) => {
    sweep();
    say(whyNoSharedMemory());
  });
  t.regex(reason, /EROFS.*writable tmpfs/);
});

test('a missing koffi is the stated reason, and a mutex still works', async (t) => {
  const copy = fs.mkdtempSync(`${os.tmpdir()}/weft-`);
  t.teardown(() => fs.rmSync(copy, { recursive: true }));
  for (const part of [
    'package.json',
    'dist/src/core',
    'dist/src/os',
    'dist/src/shm',
    'node_modules/nanoid',
  ]) {
    fs.cpSync(new URL(`../../${part}`, import.meta.url), `${copy}/${part}`, { recursive: true });
  }
  const body = ({ Segment, Mutex, guardedView }, _, say) => {
    new Mutex().take();
    try {
      Segment.create('any', 1);
    } catch ({ code, message }) {
      say([code, message, Segment.supportsRobustLocks, guardedView(new SharedArrayBuffer(8), 0, 8)]);
    }
  };
  const [[code, message, ...rest]] = await withMount('size=1m', body, pathToFileURL(`${copy}/dist/`));
  t.is(code, 'UNSUPPORTED');
  t.regex(message, /npm install koffi/);
  t.deepEqual(rest, [false, null]);
});

test("another user's files are neither attached nor swept", async (t) => {
  const said = await withMount('size=1m', ({ Segment, newOwnerName, sweep }, require, say) => {
    const fs = require('node:fs');
    const owners = [0, 65534].map((user) => {
      const owner = newOwnerName();
      Segment.create(owner, 1, { transport: true }).detach();
      fs.chownSync(`/dev/shm/weft-${owner}`, user, user);
      return owner;
    });
    for (const [user, foreign] of [
      [65534, owners[0]],
      [0, owners[1]],
    ]) {
      process.seteuid(user);
      try {
        Segment.attach(foreign, { transport: true });
      } catch (error) {
        say(/another user/.test(error.message));
      }
    }
    sweep();
    say(fs.readdirSync('/dev/shm').join() === `weft-${owners[1]}`);
  });
  t.deepEqual(said, [true, true, true]);
});

test('a signal sent with no descriptor to spare arrives later', async (t) => {
  const said = await withMount('size=1m', ({ Semaphore }, require, say) => {
    const fs = require('node:fs');
    const semaphore = Semaphore.create('signal');
    semaphore.wait().then(say);
    const all = [];
    try {
      for (;;) all.push(fs.openSync('/dev/null'));
    } catch {
      semaphore.signal();
    }
    for (const fd of all) fs.closeSync(fd);
  });
  t.deepEqual(said, [true]);
});
