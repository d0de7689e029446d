// Content filters between Weft and Debian's Fast DDS, in both directions. Each writer filters for the other's reader.
import test from 'ava';
import { eventually } from '../support/domain.js';
import { createLab } from '../support/namespaces.js';
import { buildPeer, needingPeers, startPeer } from './peers/peers.js';

const run = needingPeers(test) === test ? test.serial : test.skip;
const numbers = (samples) => samples.map(({ seq }) => seq);
const NAMES = ['pump1', 'pump2', 'pumpX', 'valve', 'a.c', 'abc'];
/** Every filter here passes this number, so its arrival ends a test. */
const LAST = 1000;

let host;
let peers;
let topics = 0;

test.before(() => run === test.skip || buildPeer('fastdds'));

// Fast DDS takes quadratic time in the bytes that its filters hold, so each test gets a new process and few samples.
test.beforeEach(async (t) => {
  host = (t.context.lab = createLab()).host({ loopbackMulticast: true });
  const [fastdds, weft] = await Promise.all(['fastdds', 'weft'].map((name) => startPeer(host, name)));
  peers = { fastdds, weft };
});
test.afterEach.always(async (t) => {
  await peers?.weft.close();
  t.context.lab.close();
});

const loopbackBytes = () => Number(/lo:\s*(\d+)/.exec(host.run(['cat', '/proc/net/dev']))[1]);

/** A writer, matched with a reader for each filter. */
async function connect(from, to, ...filters) {
  const topic = `filtered${++topics}`;
  const writer = await peers[from].writer({ topic });
  const readers = [];
  for (const filter of filters) readers.push(await peers[to].reader({ topic, ...filter }));
  await Promise.all([writer.matched(readers.length), ...readers.map((reader) => reader.matched())]);
  return [writer, ...readers];
}

/** The names that pass, of one sample for each of `NAMES`. */
async function namesThatPass(from, to, filter, parameters) {
  const [writer, reader] = await connect(from, to, { filter: `(${filter}) OR seq = ${LAST}`, parameters });
  for (const [seq, name] of NAMES.entries()) await writer.write({ name, seq });
  await writer.write({ name: 'last', seq: LAST });
  await reader.seen('sample', { seq: LAST });
  return reader
    .all('sample')
    .slice(0, -1)
    .map(({ name }) => name);
}

for (const [from, to] of [
  ['weft', 'fastdds'],
  ['fastdds', 'weft'],
]) {
  for (const [kind, size, count] of [
    ['small', 1000, 100],
    ['fragmented', 70_000, 4],
  ]) {
    run(`${from} to ${to}: the writer sends each reader only its ${kind} samples`, async (t) => {
      const filters = [
        { filter: `name = 'a' AND (seq = 1000 OR seq > ${count - 2})` },
        { filter: 'seq BETWEEN %0 AND %1', parameters: [1, 1] },
      ];
      // Fast DDS 2.9 cannot fit a fragment and the results of two filters in its own buffer.
      if (from === 'fastdds' && kind === 'fragmented') filters.pop();
      const [writer, ...readers] = await connect(from, to, ...filters);
      const before = loopbackBytes();
      await writer.write({ name: 'a', count, size });
      const received = await Promise.all(readers.map((reader) => reader.samples(1)));
      const share = (loopbackBytes() - before) / (count * size);
      await writer.acknowledged();
      t.log(`The traffic was ${(100 * share).toFixed(1)}% of the bytes written.`);
      t.true(share < 1);
      t.deepEqual(received.map(numbers), [[count - 1], [1]].slice(0, readers.length));
      t.true(received.flat().every(({ intact }) => intact));
      t.deepEqual(
        readers.flatMap((reader) => reader.all('lost')),
        [],
      );
    });
  }

  run(`${from} to ${to}: text, patterns and NOT mean the same`, async (t) => {
    t.deepEqual(await namesThatPass(from, to, 'name = %0', ["'valve'"]), ['valve']);
    t.deepEqual(await namesThatPass(from, to, "name LIKE 'pump_'"), NAMES.slice(0, 3));
    t.deepEqual(await namesThatPass(from, to, "(NOT (name LIKE '%p%')) AND seq < 5"), ['valve', 'a.c']);
  });

  run(`${from} to ${to}: the writer follows new parameters, and goes on after a dispose`, async (t) => {
    const [writer, reader] = await connect(from, to, { filter: 'seq = %0', parameters: [1] });
    await writer.write({ name: 'a', count: 4 });
    await reader.samples(1);
    await writer.acknowledged();
    await reader.setParameters([2]);
    await eventually(async () => {
      await writer.write({ name: 'a', count: 4 });
      return reader.all('sample').length > 1;
    });
    // Fast DDS 2.9 filters changes of state too, at either end and also between its own, so this one is not seen.
    await writer.dispose('a');
    await writer.write({ name: 'b', seq: 2 });
    await reader.seen('sample', { name: 'b' });
    await writer.acknowledged();
    t.deepEqual([...new Set(numbers(reader.all('sample')).slice(1))], [2]);
  });
}

run("a Weft reader's MATCH is a list of globs, though Fast DDS writes", async (t) => {
  t.deepEqual(await namesThatPass('fastdds', 'weft', "name MATCH 'p*[0-9],a.c'"), ['pump1', 'pump2', 'a.c']);
});

run("a Fast DDS reader's MATCH is a regular expression, though Weft writes", async (t) => {
  t.deepEqual(await namesThatPass('weft', 'fastdds', "name MATCH 'a.c'"), ['a.c', 'abc']);
});

run('a Fast DDS writer serves a Weft reader whose filter is too long for it', async (t) => {
  const long = `'valve${'%'.repeat(240)}'`;
  t.deepEqual(
    await namesThatPass('fastdds', 'weft', 'name LIKE %0 OR name = %1', [long, `'${'x'.repeat(400)}'`]),
    ['valve'],
  );
});
