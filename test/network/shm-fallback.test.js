// Peers that cannot share memory, or run out of it. Each test has its own network and /dev/shm, which needs root.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import { promisify } from 'node:util';
import ava from 'ava';
import { needingNamespaces } from '../support/namespaces.js';
import { peer, ROOT } from '../survival/peer.js';
import { openBox } from '../survival/box.js';

const test = needingNamespaces(ava);
const data = { domainId: 0 };

async function write({ join, presets, hear }) {
  const { participant, topic } = await join();
  const writer = await participant.createWriter(topic, { qos: presets.lossless });
  await writer.waitForReaders(1);
  for (let seq = 1; seq <= 100; seq++) await writer.write({ id: 0, seq, body: new Uint8Array(seq * 1000) });
  await hear();
  const { endpoints } = await participant.diagnose();
  await participant.close();
  return endpoints[0].matches[0];
}

async function read({ join, presets, say, hear }) {
  const { participant, topic } = await join();
  const reader = await participant.createReader(topic, { qos: presets.lossless });
  let taken = 0;
  while (taken < 100) {
    await reader.waitForData();
    const loan = reader.takeLoaned();
    for (const { data } of loan)
      if (data.seq !== ++taken || data.body.length !== taken * 1000) process.exit(1);
    loan.return();
  }
  say((await participant.diagnose()).endpoints[0].matches[0]);
  await hear();
  await participant.close();
}

/** Both ends must deliver over UDP, and give a reason that fits. */
async function fallsBack(t, reason, writerOptions, readerOptions) {
  const [writer, reader] = [peer(t, write, data, writerOptions), peer(t, read, data, readerOptions)];
  const matches = [await reader.next()];
  writer.tell();
  matches.push(await writer.next());
  reader.tell();
  for (const match of matches) {
    t.is(match.transport, 'udp');
    t.regex(match.reason, reason);
  }
  t.deepEqual([await writer.exited, await reader.exited], [0, 0]);
}

/** An installed copy of the package that any user can read. */
function install(t, { koffi = true, edit = (text) => text } = {}) {
  const root = fs.mkdtempSync(`${os.tmpdir()}/weft-`);
  t.teardown(() => fs.rmSync(root, { recursive: true }));
  fs.chmodSync(root, 0o755);
  const packages = ['comlink', 'nanoid', 'saxes', 'xmlchars', ...(koffi ? ['koffi', '@koromix'] : [])];
  for (const part of [
    'package.json',
    'dist/lib',
    'dist/workers',
    ...packages.map((name) => `node_modules/${name}`),
  ])
    fs.cpSync(`${ROOT}/${part}`, `${root}/${part}`, { recursive: true, dereference: true });
  for (const file of fs
    .readdirSync(`${root}/dist`, { recursive: true })
    .filter((name) => name.endsWith('.js')))
    fs.writeFileSync(`${root}/dist/${file}`, edit(fs.readFileSync(`${root}/dist/${file}`, 'utf8')));
  return root;
}

test('peers with different /dev/shm mounts deliver over UDP', async (t) => {
  const { prefix } = await openBox(t);
  const mount = ['unshare', '--mount', 'sh', '-ec', 'mount -t tmpfs tmpfs /dev/shm; exec "$@"', 'sh'];
  await fallsBack(t, /another \/dev\/shm/, { prefix }, { prefix: [...prefix, ...mount] });
});

test('peers of different users deliver over UDP', async (t) => {
  const { prefix } = await openBox(t);
  const nobody = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];
  await fallsBack(
    t,
    /user "0", and we as 65534/,
    { prefix },
    { prefix: [...prefix, ...nobody], root: install(t) },
  );
});

test('peers with different layout versions deliver over UDP', async (t) => {
  const { prefix } = await openBox(t);
  const root = install(t, { edit: (text) => text.replace(/(LAYOUT_VERSION ?= ?)\d+/, '$1999') });
  await fallsBack(t, /layout version .*999/, { prefix }, { prefix, root });
});

test('a peer without koffi delivers over UDP', async (t) => {
  const { prefix } = await openBox(t);
  await fallsBack(t, /npm install koffi/, { prefix }, { prefix, root: install(t, { koffi: false }) });
});

test('with a full /dev/shm, peers deliver over UDP', async (t) => {
  const box = await openBox(t, '1m');
  box.fill();
  await fallsBack(t, /no room/, box, box);
});

test('with room for no ring, peers deliver over UDP', async (t) => {
  const box = await openBox(t, '128k');
  await fallsBack(t, /ring is not in shared memory.*no room/, box, box);
});

test('when /dev/shm fills up in mid-stream, readers change to UDP and lose nothing', async (t) => {
  const box = await openBox(t, '8m');
  // Nearly every slot of the ring is taken.
  const options = { ...data, readers: 55, total: 300 };
  const writer = peer(
    t,
    async ({ join, presets, say, hear, readers, total }) => {
      const { participant, topic } = await join();
      const writer = await participant.createWriter(topic, { qos: presets.lossless });
      await writer.waitForReaders(readers);
      for (let seq = 1; seq <= total; seq++) {
        const length = seq % 10 ? 100 : seq < 100 ? 50_000 : 300_000;
        await writer.write({ id: 0, seq, body: new Uint8Array(length).fill(seq) });
        if (seq !== 50) continue;
        say((await participant.diagnose()).endpoints[0].matches.map(({ transport }) => transport));
        await hear();
      }
      await hear();
      await participant.close();
    },
    options,
    box,
  );
  const reader = peer(
    t,
    async ({ join, presets, readers, total }) => {
      const { participant, topic } = await join();
      const readAll = async () => {
        let taken = 0;
        for await (const { data } of await participant.createReader(topic, { qos: presets.lossless })) {
          if (data.seq !== ++taken || data.body.at(-1) !== taken % 256)
            throw new Error(`${data.seq} as ${taken}`);
          if (taken === total) break;
        }
      };
      await Promise.all(Array.from({ length: readers }, readAll));
      const [{ endpoints }, counters] = [await participant.diagnose(), await participant.counters()];
      await participant.close();
      return endpoints.map(({ matches }, index) => ({ ...matches[0], lost: counters.readers[index].lost }));
    },
    options,
    box,
  );
  t.deepEqual(await writer.next(), new Array(55).fill('sharedMemory'));
  box.fill();
  writer.tell();
  for (const match of await reader.next()) {
    t.like(match, { transport: 'udp', lost: 0 });
    t.regex(match.reason, /no room/);
  }
  writer.tell();
  t.is(await writer.exited, 0);
});

test.serial('20 processes with 5 writers each fit in a 64 MB /dev/shm, and leave nothing', async (t) => {
  const box = await openBox(t, '64m');
  const body = async ({ join, presets, t, say, hear }) => {
    const { participant } = await join();
    const type = t.struct('Small', { seq: t.uint32, text: t.string() });
    const topics = Array.from({ length: 5 }, (_, index) => participant.createTopic(`small${index}`, type));
    const qos = presets.lossless;
    if (await hear()) {
      const readers = await Promise.all(topics.map((topic) => participant.createReader(topic, { qos })));
      for (const reader of readers)
        for (let taken = 0; taken < 20; taken += reader.take().length) await reader.waitForData();
    } else {
      for (const topic of topics) {
        const writer = await participant.createWriter(topic, { qos });
        await writer.waitForReaders(1);
        await writer.write({ seq: 1, text: 'hello' });
      }
    }
    say(
      (await participant.diagnose()).endpoints.flatMap(({ matches }) =>
        matches.map(({ transport }) => transport),
      ),
    );
    await hear();
    await participant.close();
  };
  const peers = Array.from({ length: 21 }, () => peer(t, body, data, box));
  peers.forEach((one, index) => one.tell(index === 0));
  const [transports] = await Promise.all(peers.map((one) => one.next()));
  t.deepEqual(transports, new Array(100).fill('sharedMemory'));
  const { blocks, bfree, bsize } = fs.statfsSync(box.folder);
  t.log(`${(((blocks - bfree) * bsize) / 2 ** 20).toFixed(1)} MiB are in use.`);
  for (const one of peers) one.tell();
  for (const one of peers) t.is(await one.exited, 0);
  t.deepEqual(fs.readdirSync(box.folder), []);
});

test.serial('rounds of killing every process leave one round of files, and a clean exit none', async (t) => {
  const [file, ...args] = (await openBox(t)).prefix;
  const stress = [process.execPath, `${ROOT}/dist/bench/stress/main.js`, '--kills', '0', '--rounds', '8'];
  const { stdout } = await promisify(execFile)(file, [...args, ...stress], { timeout: 200_000 });
  t.regex(stdout, /Passed/);
});

test('an exit without close() leaves no file', async (t) => {
  const box = await openBox(t);
  const body = async ({ join }) => {
    const { participant, topic } = await join();
    await participant.createWriter(topic);
    process.exit(0);
  };
  t.is(await peer(t, body, data, box).exited, 0);
  t.deepEqual(fs.readdirSync(box.folder), []);
});

/** Each end writes and reads, with small and large samples, before and after `hear` tells of the damage. */
async function bothWays({ join, presets, Probe, own, other, log, say, hear, until }) {
  const { participant } = await join();
  const topicOf = (name) => participant.createTopic(name, Probe, { qos: presets.lossless });
  const writer = await participant.createWriter(topicOf(own));
  const reader = await participant.createReader(topicOf(other));
  await Promise.all([writer.waitForReaders(1), reader.waitForWriters(1)]);
  const seqs = [];
  void (async () => {
    for await (const { data } of reader) seqs.push(data.seq);
  })();
  let seq = 0;
  const write = () => writer.write({ id: 0, seq, body: new Uint8Array(seq++ % 2 ? 100_000 : 8) });
  const matches = async () => (await participant.diagnose()).endpoints.flatMap(({ matches }) => matches);
  for (let count = 0; count < 4; count++) await write();
  say((await matches()).map(({ transport }) => transport));
  if ((await hear()) === 'drop') process.setuid(65534);
  await until(async () => (await write(), (await matches()).every(({ transport }) => transport === 'udp')));
  for (let count = 0; count < 4; count++) await write();
  say(seq);
  const expected = await hear();
  await until(() => seqs.length >= expected);
  const { whyNoSharedMemory } = await participant.diagnose();
  say({
    isWhole: seqs.every((got, index) => got === index),
    whyNoSharedMemory,
    log,
    matches: await matches(),
  });
  await hear();
  await participant.close();
}

for (const [damage, reason] of [
  ['remove', /files in \/dev\/shm were removed.*RemoveIPC/],
  ['drop', /changed from user 0 to 65534/],
]) {
  const title = damage === 'remove' ? 'the files are removed' : 'one drops its privileges';
  test(`when ${title}, peers say so and go on over UDP with nothing lost`, async (t) => {
    const box = await openBox(t);
    const options = { ...box, root: install(t) };
    const ends = ['ab', 'ba'].map(([own, other]) => peer(t, bothWays, { ...data, own, other }, options));
    const next = () => Promise.all(ends.map((end) => end.next()));
    t.deepEqual((await next()).flat(), Array(4).fill('sharedMemory'));
    if (damage === 'remove')
      for (const file of fs.readdirSync(box.folder)) fs.rmSync(`${box.folder}/${file}`);
    ends[0].tell(damage);
    ends[1].tell();
    const written = await next();
    ends.forEach((end, index) => end.tell(written[1 - index]));
    const reports = await next();
    for (const { isWhole, log, matches } of reports) {
      t.true(isWhole);
      t.regex(log.join(), reason);
      for (const match of matches) t.regex(match.reason, reason);
    }
    t.regex(reports[0].whyNoSharedMemory, reason);
    for (const end of ends) end.tell();
    t.deepEqual(await Promise.all(ends.map(({ exited }) => exited)), [0, 0]);
  });
}
