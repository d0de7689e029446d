import fs from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import ava from 'ava';
import { Mutex, Semaphore } from '../../dist/src/shm/index.js';
import * as layout from '../../dist/src/shm/semaphore-layout.js';
import { eventually } from '../support/domain.js';
import { stopGlobalClock } from '../support/fake-clock.js';
import { filesOf, freshName, holdings, inProcess, inWorker, overwrite } from '../support/shm.js';

// Some tests count what the whole process holds.
const test = ava.serial;
const DELETED = { code: 'ALREADY_DELETED' };

const pathOf = (name) => `/dev/shm/weft.semaphore.${name}`;
const stateOf = (name) => fs.readFileSync(pathOf(name)).readInt32LE(layout.STATE * 4);
const setWord = (name, index, value) =>
  overwrite(pathOf(name), index * 4, new Uint8Array(Int32Array.of(value).buffer));

function open(t, name = freshName(t)) {
  const semaphore = Semaphore.createOrAttach(name);
  t.teardown(() => semaphore.detach());
  return semaphore;
}

function block({ Semaphore }, name, say) {
  try {
    say(Semaphore.attach(name).waitSync());
  } catch (error) {
    say(error.code);
  }
}

test('creating, attaching and deleting tell what they found', (t) => {
  const name = freshName(t);
  t.throws(() => Semaphore.attach(name), { code: 'PRECONDITION_NOT_MET', message: /does not exist/ });
  t.deepEqual([open(t, name).created, open(t, name).created], [true, false]);
  t.throws(() => Semaphore.create(name), { code: 'PRECONDITION_NOT_MET', message: /already exists/ });
  t.deepEqual([Semaphore.delete(name), Semaphore.delete(name)], [true, false]);
});

test('a poll takes a signal or times out, and a listener hears the next signal either way', async (t) => {
  const semaphore = open(t);
  let heard = 0;
  semaphore.listen(() => heard++);
  t.false(semaphore.pollSync(1));
  semaphore.signal();
  await eventually(() => heard === 1);
  semaphore.signal();
  t.true(semaphore.pollSync(1));
  t.false(semaphore.pollSync(0));
  semaphore.signal();
  await eventually(() => heard === 2);
  t.false(semaphore.pollSync(0));
});

test("a poll and a wait time out under a test's fake timers", (t) => {
  const semaphore = open(t);
  stopGlobalClock(t);
  t.false(semaphore.pollSync(0.3));
  t.false(semaphore.waitSync({ timeout: 1 }));
});

test('signals do not add up, and a wait times out', async (t) => {
  const semaphore = open(t);
  t.true(semaphore.signal());
  semaphore.signal();
  t.true(semaphore.waitSync({ timeout: 0 }));
  t.false(semaphore.waitSync({ timeout: 2 }));
  t.false(await semaphore.wait({ timeout: 2 }));
  semaphore.signal();
  t.true(await semaphore.wait({ timeout: 0 }));
  t.is(stateOf(semaphore.name) & layout.SLEEPERS, 0);
  await t.throwsAsync(semaphore.wait({ timeuot: 1 }), { message: /Did you mean "timeout"/ });
});

test('each signal ends one wait, and an aborted wait takes none', async (t) => {
  const first = open(t);
  const second = open(t, first.name);
  const controller = new AbortController();
  const aborted = first.wait({ signal: controller.signal });
  let ended = 0;
  for (const handle of [first, first, second]) handle.wait({ timeout: 2 ** 40 }).then((ok) => (ended += ok));
  controller.abort();
  await t.throwsAsync(aborted, { name: 'AbortError', any: true });
  for (let signals = 1; signals <= 3; signals++) {
    first.signal();
    await eventually(() => ended >= signals);
    await turn();
    t.is(ended, signals);
  }
});

test('no wake-up is lost between processes, however each waits', async (t) => {
  const [ping, pong] = [open(t), open(t)];
  const echo = async ({ Semaphore }, names) => {
    const [ping, pong] = names.map((name) => Semaphore.attach(name));
    for (let i = 0; i < 3000; i++) {
      if (i % 2) ping.waitSync();
      else await ping.wait();
      pong.signal();
    }
  };
  const peer = inProcess(t, echo, [ping.name, pong.name]);
  let heard;
  pong.listen(() => heard());
  for (let i = 0; i < 3000; i++) {
    ping.signal();
    if (i % 3 === 0) pong.waitSync();
    else await new Promise((resolve) => (heard = resolve));
  }
  t.is(await peer.exited, 0);
});

test('a listener that signals itself does not starve the event loop, and can be stopped', async (t) => {
  const semaphore = open(t);
  let calls = 0;
  const stop = semaphore.listen(() => (calls++, semaphore.signal()));
  semaphore.signal();
  await eventually(() => calls > 10);
  stop();
  await turn();
  t.true(semaphore.waitSync({ timeout: 0 }));
});

test('every kind of waiter learns of deletion, and no file stays', async (t) => {
  const semaphore = open(t);
  const { name } = semaphore;
  const blocked = inProcess(t, block, name);
  const waits = [semaphore.wait(), open(t, name).wait()];
  await eventually(() => stateOf(name) & layout.BLOCKED);
  Semaphore.delete(name);
  await Promise.all(waits.map((wait) => t.throwsAsync(wait, DELETED)));
  t.is(await blocked.next(), 'ALREADY_DELETED');
  t.deepEqual(filesOf(name), []);
  t.true(open(t, name).created);
  t.false(semaphore.signal());
  t.throws(() => semaphore.waitSync(), DELETED);
});

test('a deletion that was killed half way is finished by the next user of the name', async (t) => {
  const semaphore = open(t);
  const waiting = t.throwsAsync(semaphore.wait(), DELETED);
  setWord(semaphore.name, layout.STATUS, layout.GONE);
  t.true(open(t, semaphore.name).created);
  await waiting;
});

test('detaching rejects pending waits, and 1,000 handles leave nothing behind', async (t) => {
  const name = freshName(t);
  const before = holdings();
  const semaphore = Semaphore.create(name);
  const waiting = semaphore.wait();
  semaphore[Symbol.dispose]();
  await t.throwsAsync(waiting, DELETED);
  t.throws(() => semaphore.signal(), DELETED);
  for (let i = 0; i < 1000; i++) {
    const handle = Semaphore.attach(name);
    if (i % 10 === 0) handle.listen(() => {});
    handle.signal();
    handle.waitSync();
    handle.detach();
  }
  t.deepEqual(holdings(), before);
});

test('a signaller that was killed before its wake-up loses no later one', async (t) => {
  const semaphore = open(t);
  const waiting = semaphore.wait();
  setWord(semaphore.name, layout.STATE, stateOf(semaphore.name) | layout.SIGNALLED);
  open(t, semaphore.name).signal();
  t.true(await waiting);
});

test('garbage is an error on attach, and the next signal still wakes a sleeper', async (t) => {
  const semaphore = open(t);
  for (const byte of [0, 0xa5, 0xff]) {
    const waiting = semaphore.wait();
    overwrite(pathOf(semaphore.name), 0, Buffer.alloc(64, byte));
    t.throws(() => Semaphore.attach(semaphore.name), { message: /damaged/ });
    semaphore.signal();
    t.true(await waiting);
  }
  t.true(Semaphore.delete(semaphore.name));
});

test('a paused or killed waiter with a full FIFO holds up neither signaller nor other waiters', async (t) => {
  const semaphore = open(t);
  const { name } = semaphore;
  const peer = inProcess(t, ({ Semaphore }, name) => Semaphore.attach(name).wait(), name);
  await eventually(() => stateOf(name) & layout.SLEEPERS);
  peer.child.kill('SIGSTOP');
  await eventually(() => / T /.test(fs.readFileSync(`/proc/${peer.child.pid}/stat`, 'utf8')));
  const fifo = filesOf(name).find((file) => file.includes('+'));
  const fd = fs.openSync(`/dev/shm/${fifo}`, fs.constants.O_WRONLY | fs.constants.O_NONBLOCK);
  fs.writeSync(fd, Buffer.alloc(1 << 21));
  fs.closeSync(fd);
  for (const step of [() => {}, peer.kill]) {
    await step();
    const waiting = semaphore.wait();
    setWord(name, layout.STATE, stateOf(name) | layout.FIRST_SLOT_BIT);
    t.true(semaphore.signal());
    t.true(await waiting);
  }
});

test('event loops are limited in number, and a detached one frees its place', (t) => {
  const { name } = open(t);
  const handles = Array.from({ length: layout.SLOTS + 1 }, () => open(t, name));
  const last = handles.pop();
  for (const handle of handles) handle.listen(() => {});
  t.throws(() => last.listen(() => {}), { code: 'OUT_OF_RESOURCES' });
  handles[3].detach();
  t.notThrows(() => last.listen(() => {}));
});

test('a blocked worker can be terminated, and its descriptors close', async (t) => {
  const { name } = open(t);
  const before = holdings().descriptors;
  const listenAndBlock = ({ Semaphore }, name) => {
    const semaphore = Semaphore.attach(name);
    semaphore.listen(() => {});
    semaphore.waitSync();
  };
  const worker = inWorker(t, listenAndBlock, name);
  await eventually(() => stateOf(name) & layout.BLOCKED);
  await worker.kill();
  t.is(holdings().descriptors, before);
});

test('a listener does not keep the process alive', async (t) => {
  const peer = inProcess(t, ({ Semaphore }, name) => Semaphore.attach(name).listen(() => {}), open(t).name);
  t.is(await peer.exited, 0);
});

test('a mutex is recursive, and resumes at its saved level', (t) => {
  const mutex = new Mutex();
  t.throws(() => mutex.give(), { code: 'PRECONDITION_NOT_MET' });
  mutex.take();
  const inner = new Mutex(mutex.buffer).take();
  t.throws(() => mutex.resume(1), { code: 'PRECONDITION_NOT_MET' });
  const level = mutex.release();
  t.deepEqual([level, mutex.level], [2, 0]);
  t.throws(() => mutex.resume(0), { code: 'BAD_PARAMETER' });
  mutex.resume(level);
  inner[Symbol.dispose]();
  inner[Symbol.dispose]();
  t.is(mutex.level, 1);
  for (const bad of [new SharedArrayBuffer(16), new ArrayBuffer(16), null]) {
    t.throws(() => new Mutex(bad), { code: 'BAD_PARAMETER' });
  }
});

test('a mutex excludes other threads, and is recovered from a terminated one', async (t) => {
  const mutex = new Mutex();
  const words = new Int32Array(new SharedArrayBuffer(12));
  const count = ({ Mutex }, { buffer, words }, say) => {
    const mutex = new Mutex(buffer);
    say?.('started');
    for (let i = 0; i < 20_000; i++) {
      mutex.take();
      const before = words[0];
      if (i % 2000 === 0) Atomics.wait(words, 2, 0, 1);
      words[0] = before + 1;
      mutex.give();
    }
    if (!say) return;
    while (Atomics.load(words, 0) < 40_000) Atomics.wait(words, 2, 0, 1);
    mutex.take();
    say('holding');
    Atomics.wait(words, 2, 0);
  };
  const peer = inWorker(t, count, { buffer: mutex.buffer, words });
  const { threadId } = peer.worker;
  await peer.next();
  count({ Mutex }, { buffer: mutex.buffer, words });
  await peer.next();
  t.is(words[0], 40_000);
  t.throws(() => mutex.give(), { code: 'PRECONDITION_NOT_MET' });
  await peer.kill();
  t.throws(() => mutex.take({ timeout: 1 }), { code: 'TIMEOUT', message: new RegExp(`thread ${threadId} `) });
  t.true(mutex.recover(threadId));
  mutex.take({ timeout: 0 });
  t.is(mutex.level, 1);
});
