import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import ava from 'ava';
import fc from 'fast-check';
import { mapExtent, releaseExtent, reserveExtent, unmap } from '../../dist/src/shm/extent.js';
import { guardedView } from '../../dist/src/shm/guarded-view.js';
import { Segment, Semaphore, whyNoSharedMemory } from '../../dist/src/shm/index.js';
import { newOwnerName } from '../../dist/src/shm/names.js';
import { removeFilesOf, sweep } from '../../dist/src/shm/sweep.js';
import { eventually } from '../support/domain.js';
import { filesOf, freshName, holdings, inProcess, inWorker, overwrite } from '../support/shm.js';

// Some tests count what the whole process holds.
const test = ava.serial;
const pathOf = (name) => `/dev/shm/weft.segment.${name}`;

function keep(t, handle) {
  t.teardown(() => handle.detach());
  return handle;
}

const create = (t, size = 100, options) => keep(t, Segment.create(freshName(t), size, options));

function holdLock({ Segment }, name, say) {
  Segment.attach(name).lock();
  say('locked');
  setInterval(() => {}, 1000);
}

test('a new segment is zero-filled, private to its user, and shared by its handles', (t) => {
  t.is(whyNoSharedMemory(), undefined);
  t.true(Segment.supportsRobustLocks);
  const segment = create(t, 5000);
  const other = keep(t, Segment.attach(segment.name));
  t.like(other, { size: 5000, mode: 'robust', attached: true });
  t.deepEqual(new Uint8Array(other.buffer), new Uint8Array(5000));
  new Uint8Array(segment.buffer)[4999] = 7;
  t.is(new Uint8Array(other.buffer)[4999], 7);
  const stats = fs.statSync(pathOf(segment.name));
  t.is(stats.mode & 0o777, 0o600);
  t.true(stats.blocks * 512 >= Segment.headerSize + 5000);
});

test('a name is taken until it is deleted, and attached handles outlive it', (t) => {
  const { name, buffer } = create(t);
  const other = keep(t, Segment.attach(name));
  t.throws(() => Segment.create(name, 1), { code: 'PRECONDITION_NOT_MET', message: /already exists/ });
  t.true(Segment.delete(name));
  t.false(Segment.delete(name));
  t.throws(() => Segment.attach(name), { code: 'PRECONDITION_NOT_MET', message: /does not exist/ });
  new Uint8Array(buffer)[0] = 1;
  t.is(new Uint8Array(other.buffer)[0], 1);
  t.false(other.lock().ownerDead);
});

test('bad names, sizes, modes and options are refused', (t) => {
  const name = freshName(t);
  const refused = (call, message) => t.throws(call, { code: 'BAD_PARAMETER', message });
  for (const bad of ['', '../x', 'a\0', 'a\n', 'x'.repeat(201), 7])
    refused(() => Segment.attach(bad), /name/);
  for (const bad of [0, -1, 1.5, NaN, '1', Segment.maxSize + 1])
    refused(() => Segment.create(name, bad), /size/);
  refused(() => Segment.create(name, 1, { mode: 'read' }), /write, lockable, robust/);
  refused(() => Segment.attach(name, { mdoe: 'read' }), /Did you mean "mode"/);
  refused(() => create(t).lock({ timeout: -1 }), /timeout/);
});

test('links and files that are not regular are refused', (t) => {
  const [link, folder, fifo] = [freshName(t), freshName(t), freshName(t)];
  fs.symlinkSync(pathOf(create(t).name), pathOf(link));
  fs.mkdirSync(pathOf(folder));
  execFileSync('mkfifo', [pathOf(fifo)]);
  for (const name of [link, folder, fifo]) {
    t.throws(() => Segment.attach(name), { message: /not a regular file/ });
    t.throws(() => Segment.create(name, 1), { message: /already exists/ });
  }
});

test('a reader follows the writer, and its own writes harm nothing', (t) => {
  const segment = create(t, 100, { mode: 'write' });
  const reader = keep(t, Segment.attach(segment.name, { mode: 'read' }));
  const [written, read] = [new Int32Array(segment.buffer), new Int32Array(reader.buffer)];
  t.is(Atomics.load(read, 0), 0);
  written[0] = 5;
  t.is(Atomics.load(read, 0), 5);
  read[0] = 9;
  t.is(written[0], 5);
  t.throws(() => segment.lock(), { code: 'ILLEGAL_OPERATION' });
  t.throws(() => Segment.attach(segment.name, { mode: 'robust' }), { code: 'ILLEGAL_OPERATION' });
});

test('detaching is harmless to a worker that is writing to the buffer', async (t) => {
  const segment = create(t, 1 << 16);
  const other = keep(t, Segment.attach(segment.name));
  const scribble = (_, buffer) => {
    for (const words = new Int32Array(buffer); ;) Atomics.add(words, 9000, 1);
  };
  inWorker(t, scribble, segment.buffer);
  await eventually(() => Atomics.load(new Int32Array(other.buffer), 9000) > 0);
  segment[Symbol.dispose]();
  segment.detach();
  await eventually(() => Atomics.load(new Int32Array(segment.buffer), 9000) > 0);
  for (const call of ['lock', 'unlock', 'markConsistent', 'isOwnerAlive']) {
    t.throws(() => segment[call](), { code: 'ALREADY_DELETED' });
  }
});

test('misuse of the lock is an error, and a detached holder counts as dead', (t) => {
  const segment = create(t);
  const other = keep(t, Segment.attach(segment.name));
  t.throws(() => segment.unlock(), { code: 'PRECONDITION_NOT_MET' });
  const first = segment.lock();
  first[Symbol.dispose]();
  segment.lock();
  first[Symbol.dispose]();
  t.throws(() => segment.markConsistent(), { code: 'PRECONDITION_NOT_MET' });
  t.throws(() => segment.lock(), { code: 'PRECONDITION_NOT_MET' });
  t.throws(() => other.lock(), { code: 'PRECONDITION_NOT_MET' });
  t.throws(() => other.lock({ timeout: 0 }), { code: 'TIMEOUT' });
  segment.detach();
  t.true(other.lock().ownerDead);
});

test('a paused holder keeps the lock; a killed one is reported until the data is marked consistent', async (t) => {
  const segment = create(t);
  const holder = inProcess(t, holdLock, segment.name);
  await holder.next();
  holder.child.kill('SIGSTOP');
  t.throws(() => segment.lock({ timeout: 25 }), { code: 'TIMEOUT' });
  holder.child.kill('SIGKILL');
  t.true(segment.lock({ timeout: 30_000 }).ownerDead);
  segment.unlock();
  const plain = keep(t, Segment.attach(segment.name, { mode: 'lockable' }));
  t.false(plain.lock().ownerDead);
  plain.unlock();
  t.true(segment.lock().ownerDead);
  segment.markConsistent();
  segment.unlock();
  t.false(segment.lock().ownerDead);
});

test('a terminated worker is a dead owner and holder, although its buffer lives on', async (t) => {
  const name = freshName(t);
  const own = ({ Segment }, name, say) => {
    const segment = Segment.create(name, 8);
    segment.lock();
    say(segment.buffer);
    for (;;);
  };
  const worker = inWorker(t, own, name);
  const buffer = await worker.next();
  const segment = keep(t, Segment.attach(name));
  t.true(segment.isOwnerAlive());
  await worker.kill();
  t.false(segment.isOwnerAlive());
  t.true(segment.lock({ timeout: 0 }).ownerDead);
  new Uint8Array(buffer)[0] = 3;
  t.is(new Uint8Array(segment.buffer)[0], 3);
  unmap(buffer);
});

test('the lock excludes other processes', async (t) => {
  const segment = create(t);
  const count = ({ Segment }, name) => {
    const segment = Segment.attach(name);
    const words = new Int32Array(segment.buffer);
    Atomics.add(words, 1, 1);
    while (Atomics.load(words, 1) < 2) Atomics.wait(words, 2, 0, 1);
    for (let i = 0; i < 20_000; i++) {
      segment.lock();
      const before = words[0];
      if (i % 2000 === 0) Atomics.wait(words, 2, 0, 1);
      words[0] = before + 1;
      segment.unlock();
    }
  };
  const peers = [inProcess(t, count, segment.name), inWorker(t, count, segment.name)];
  t.deepEqual(await Promise.all(peers.map((peer) => peer.exited)), [0, 0]);
  t.is(new Int32Array(segment.buffer)[0], 40_000);
});

test('garbage in the header is an error, and garbage in the lock is survived', (t) => {
  const segment = create(t);
  const path = pathOf(segment.name);
  const header = fs.readFileSync(path).subarray(0, 24);
  const flip = fc.property(fc.nat(23), fc.integer({ min: 1, max: 255 }), (at, bits) => {
    overwrite(path, at, Buffer.of(header[at] ^ bits));
    t.throws(() => Segment.attach(segment.name), { name: 'DdsError', message: /damaged|layout version/ });
    overwrite(path, 0, header);
  });
  fc.assert(flip, { seed: 1, numRuns: 200 });
  const scribble = fc.property(fc.uint8Array({ minLength: 128, maxLength: 128 }), (garbage) => {
    overwrite(path, 0, garbage);
    segment.lock({ timeout: 0 });
    overwrite(path, 0, garbage.reverse());
    segment.unlock();
  });
  fc.assert(scribble, { seed: 1 });
  segment.detach();
  fs.writeFileSync(path, header);
  t.throws(() => Segment.attach(segment.name), { message: /does not hold the 100 bytes/ });
});

test('extents add memory to a file, also after its deletion', (t) => {
  const { name, fd, fileSize } = create(t);
  const other = keep(t, Segment.attach(name));
  Segment.delete(name);
  t.throws(() => mapExtent(fd, fileSize, 10), { code: 'BAD_PARAMETER' });
  t.throws(() => mapExtent(fd, 1, 10), { code: 'BAD_PARAMETER' });
  t.throws(() => mapExtent(fd, 0, 2 ** 40), { code: 'BAD_PARAMETER' });
  t.true(reserveExtent(fd, fileSize, 1 << 20));
  const [here, there] = [fd, other.fd].map((each) => new Uint8Array(mapExtent(each, fileSize, 1 << 20)));
  here[99] = 1;
  t.is(there[99], 1);
  unmap(here.buffer);
  t.deepEqual([here[99], there[99]], [0, 1]);
  unmap(there.buffer);
  releaseExtent(fd, fileSize, 1 << 20);
  t.is(fs.fstatSync(fd).blocks * 512, fileSize);
  const plain = new Uint8Array(new SharedArrayBuffer(8)).fill(1);
  unmap(plain.buffer);
  t.is(plain[0], 1);
});

test('1,000 segments leave no descriptor, mapping or file', (t) => {
  const name = freshName(t);
  const before = holdings();
  for (let i = 0; i < 1000; i++) {
    const handles = [Segment.create(name, 100), Segment.attach(name)];
    handles[1].lock();
    for (const handle of handles) handle.detach();
    Segment.delete(name);
  }
  t.deepEqual(holdings(), before);
  t.deepEqual(filesOf(name), []);
});

test('a child process inherits no descriptor', (t) => {
  create(t).lock();
  keep(t, Semaphore.create(freshName(t))).listen(() => {});
  t.notRegex(execFileSync('ls', ['-l', '/proc/self/fd'], { encoding: 'utf8' }), /dev\/shm/);
});

test('the sweep spares a busy or paused owner, and removes every file of a killed one', async (t) => {
  const owner = newOwnerName();
  t.teardown(() => removeFilesOf(owner));
  const user = create(t);
  user.detach();
  const churn = ({ Segment, Semaphore }, owner, say) => {
    const transport = true;
    Segment.create(owner, 8, { transport });
    Segment.create(`${owner}.ring`, 8, { transport, owner: false });
    Semaphore.create(`${owner}.notifier`, { transport }).listen(() => {});
    say('ready');
    for (;;) {
      Segment.create(`${owner}.brief`, 1 << 16, { transport, owner: false }).detach();
      if (!Segment.delete(`${owner}.brief`, { transport })) process.exit(1);
    }
  };
  const peer = inProcess(t, churn, owner);
  const lasting = () => filesOf(owner).filter((file) => !file.endsWith('brief')).length;
  await eventually(() => (sweep(), lasting() === 4));
  for (let i = 0; i < 200; i++) {
    sweep();
    try {
      Segment.attach(`${owner}.brief`, { transport: true }).detach();
    } catch (error) {
      t.regex(error.message, /does not exist/);
    }
  }
  peer.child.kill('SIGSTOP');
  sweep();
  t.is(lasting(), 4);
  const ring = keep(t, Segment.attach(`${owner}.ring`, { transport: true }));
  t.true(ring.isOwnerAlive());
  t.is(await peer.kill(), 'SIGKILL');
  t.false(ring.isOwnerAlive());
  sweep();
  t.deepEqual(filesOf(owner), []);
  t.is(filesOf(user.name).length, 1);
});

test('the sweep finishes what a killed sweep began', (t) => {
  const owner = newOwnerName();
  Segment.create(`${owner}.ring`, 8, { transport: true, owner: false }).detach();
  sweep();
  t.deepEqual(filesOf(owner), []);
});

test('a guarded view shares memory until it is revoked, on any thread', async (t) => {
  const { buffer } = create(t, 3 * Segment.headerSize);
  const borrow = ({ guardedView }, { buffer, offset }, say) => {
    const view = guardedView(buffer, offset, 16);
    const [floats, bytes] = [new Float32Array(view.buffer, 4, 2), new Uint8Array(buffer)];
    new Uint8Array(view.buffer)[15] = offset % 251;
    new DataView(buffer).setFloat32(offset + 4, 1.5, true);
    const lent = floats[0];
    view.revoke();
    view.revoke();
    floats[0] = 2;
    say([lent, floats.length, view.buffer.byteLength, bytes[offset + 15] === offset % 251]);
  };
  borrow({ guardedView }, { buffer, offset: 40 }, (seen) => t.deepEqual(seen, [1.5, 0, 0, true]));
  const worker = inWorker(t, borrow, { buffer, offset: Segment.headerSize });
  t.deepEqual(await worker.next(), [1.5, 0, 0, true]);
  t.throws(() => guardedView(buffer, buffer.byteLength, 1), { code: 'BAD_PARAMETER' });
});

test('buffers and views outlive the collection of what they came from', async (t) => {
  const collect = async ({ Segment, guardedView }, name, say) => {
    const escaped = await (async () => {
      const segment = Segment.create(name, 1 << 20);
      new Uint8Array(segment.buffer).fill(4);
      segment.lock();
      const view = guardedView(segment.buffer, 0, 1 << 20);
      const start = (controller) => controller.enqueue(new Uint8Array(view.buffer));
      const { value } = await new ReadableStream({ type: 'bytes', start }).getReader().read();
      view.revoke();
      return value;
    })();
    const lent = new Uint8Array(guardedView(Segment.attach(name).buffer, 0, 1 << 20).buffer);
    for (let i = 0; i < 3; i++) await globalThis.gc({ type: 'major', execution: 'async' });
    say([escaped[70_000], lent[70_000]]);
  };
  const peer = inProcess(t, collect, freshName(t), ['--expose-gc']);
  t.deepEqual(await peer.next(), [4, 4]);
  t.is(await peer.exited, 0);
});
