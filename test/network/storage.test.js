// Stores on a disk that is full, with no lmdb to load, and with flipped bytes.
import ava from 'ava';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { historyIn, keepAll, tempFolder, writerOf } from '../services/durability/support.js';
import { openDomain, reading } from '../support/domain.js';
import { isolated, needingNamespaces } from '../support/namespaces.js';

const test = needingNamespaces(ava);
const root = fileURLToPath(new URL('../..', import.meta.url));

/** Runs Node with a tmpfs on `folder`, in namespaces of its own. */
async function withTmpfs(folder, size, args) {
  const setUp = `mount -t tmpfs -o size=${size} tmpfs "$0" && exec "$@"`;
  const command = ['unshare', '--mount', 'sh', '-c', setUp, folder, process.execPath, ...args];
  const { stdout } = await promisify(execFile)(...isolated(command), { cwd: root, timeout: 100_000 });
  return stdout;
}

test('a full disk is a clear error, and loses nothing that was safe', async (t) => {
  const disk = tempFolder(t);
  const seen = JSON.parse(await withTmpfs(disk, '512k', ['test/network/full-disk.js', disk]));
  for (const { code, message } of [seen.writing, seen.creating]) {
    t.is(code, 'OUT_OF_RESOURCES');
    t.regex(message, /disk of the store in .* is full/);
  }
  t.is(seen.events, 1);
  t.true(seen.safe > 0 && seen.stored.length >= seen.safe);
  t.true(seen.stored.every((seq, at) => seq === at + 1));
});

test('without lmdb, the error names the install command', async (t) => {
  const script = `
    import { createParticipant } from 'weft-dds';
    import { writerOf } from './test/services/durability/support.js';
    const participant = await createParticipant({ storage: process.argv[1] });
    await writerOf(participant, { durability: 'transient' });
    await writerOf(participant, { durability: 'persistent' }).catch(({ message }) => console.log(message));
    await participant.close();`;
  const args = ['--input-type=module', '-e', script, tempFolder(t)];
  t.regex(await withTmpfs(path.join(root, 'node_modules/lmdb'), '4k', args), /Run: npm install lmdb/);
});

ava('flipped bytes in any page are an error, or change nothing', async (t) => {
  const [join, good] = [await openDomain(t), tempFolder(t)];
  const participant = await join({ storage: good });
  const qos = { durability: 'persistent', durabilityService: { history: keepAll } };
  const writer = await writerOf(participant, qos);
  for (let seq = 1; seq <= 90; seq++) {
    await writer.write(reading(seq));
    if (seq % 30 === 0) await writer.waitForPersistence();
  }
  await participant.close();
  const original = fs.readFileSync(path.join(good, 'data.mdb'));
  let refused = 0;
  // In a page: its flags, its number of records, its first record's offset, and a meta page's transaction.
  for (let page = 0; page < original.length; page += 4096) {
    for (const offset of page < 2 * 4096 ? [136, 152] : [18, 20, 25]) {
      const storage = tempFolder(t);
      fs.cpSync(good, storage, { recursive: true });
      const bytes = Buffer.from(original);
      bytes[page + offset] ^= 0x06;
      fs.writeFileSync(path.join(storage, 'data.mdb'), bytes);
      const opened = await join({ storage }).catch((error) => {
        t.regex(error.message, /is damaged/);
        refused++;
      });
      if (opened) t.is((await historyIn(opened)).length, 90);
      await opened?.close();
    }
  }
  t.true(refused > 0);
});

test('two containers with equal PIDs take turns at one store', async (t) => {
  const script = `
    import { once } from 'node:events';
    import { createParticipant } from 'weft-dds';
    import { historyIn, writerOf } from './test/services/durability/support.js';
    import { reading } from './test/support/domain.js';
    try {
      const participant = await createParticipant({ storage: process.argv[1] });
      const writer = await writerOf(participant, { durability: 'persistent' });
      const kept = (await historyIn(participant, { durability: 'persistent' })).length;
      await writer.write(reading(1, String(kept)));
      await writer.waitForPersistence();
      console.log(JSON.stringify({ pid: process.pid, kept }));
      await once(process.stdin.resume(), 'end');
    } catch ({ reason, message }) {
      console.log(JSON.stringify({ pid: process.pid, reason, message }));
    }`;
  const folder = tempFolder(t);
  const container = async () => {
    const node = [process.execPath, '--input-type=module', '-e', script, folder];
    const command = ['unshare', '--pid', '--fork', '--kill-child', '--mount-proc', ...node];
    const child = spawn(...isolated(command), { cwd: root, timeout: 100_000, killSignal: 'SIGKILL' });
    t.teardown(() => child.kill('SIGKILL'));
    return { child, ...JSON.parse((await once(child.stdout, 'data'))[0]) };
  };
  const first = await container();
  t.like(first, { pid: 1, kept: 0 });
  const second = await container();
  t.like(second, { pid: 1, reason: 'store-in-use' }, second.message);
  t.regex(second.message, /in use by another participant.*container/);
  first.child.kill('SIGKILL');
  t.like(await container(), { pid: 1, kept: 1 });
});
