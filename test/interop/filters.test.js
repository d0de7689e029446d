// Content filters between Weft and Debian's Fast DDS, in both directions. Each writer filters for the other's reader.
import test from 'ava';
import { createLab, eventually } from '../support/namespaces.js';
import { buildPeer, needingPeers, startPeer } from './peers/peers.js';

const run = needingPeers(test) === test ? test.serial : test.skip;
const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);
const numbers = (samples) => samples.map(({ seq }) => seq);
const NAMES = ['pump1', 'pump2', 'pumpX', 'valve', 'a.c', 'abc'];
/** Every filter here passes this number, so its arrival ends a test. */
const LAST = 1000;

const lab = createLab();
const peers = {};
let host;
let topics = 0;

test.before(async () => {
  if (run === test.skip) return;
  await buildPeer('fastdds');
  host = lab.host({ loopbackMulticast: true });
  for (const name of ['fastdds', 'weft']) peers[name] = await startPeer(host, name, { timeout: 600_000 });
});
test.after.always(async () => {
  await peers.weft?.close();
  lab.close();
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
  return reader.all('sample').slice(0, -1).map(({ name }) => name);
}

for (const [from, to] of [['weft', 'fastdds'], ['fastdds', 'weft']]) {
  for (const [kind, size] of [['small', 2000], ['fragmented', 100_000]]) {
    run(`${from} to ${to}: the writer sends two readers only their ${kind} samples`, async (t) => {
      const [writer, first, second] = await connect(
        from,
        to,
        { filter: 'seq BETWEEN %0 AND %1', parameters: [10, 12] },
        { filter: "name = 'a' AND (seq = 50 OR seq > 197)" },
      );
      const before = loopbackBytes();
      await writer.write({ name: 'a', count: 200, size });
      const [some, others] = [await first.samples(3), await second.samples(3)];
      await writer.acknowledged();
      const share = (loopbackBytes() - before) / (200 * size);
      t.log(`${(100 * share).toFixed(1)}% of the written bytes were sent.`);
      t.true(share < 0.5);
      t.deepEqual([numbers(some), numbers(others)], [range(3, 10), [50, 198, 199]]);
      t.true([...some, ...others].every(({ intact }) => intact));
      t.deepEqual([...first.all('lost'), ...second.all('lost')], []);
    });
  }

  run(`${from} to ${to}: text, patterns and NOT mean the same`, async (t) => {
    t.deepEqual(await namesThatPass(from, to, 'name = %0', ["'valve'"]), ['valve']);
    t.deepEqual(await namesThatPass(from, to, "name LIKE 'pump_'"), NAMES.slice(0, 3));
    t.deepEqual(await namesThatPass(from, to, "(NOT (name LIKE '%p%')) AND seq < 5"), ['valve', 'a.c']);
  });

  run(`${from} to ${to}: the writer follows new parameters, and a dispose arrives`, async (t) => {
    const [writer, reader] = await connect(from, to, { filter: 'seq = %0', parameters: [1] });
    await writer.write({ name: 'a', count: 4 });
    await reader.samples(1);
    await writer.acknowledged();
    await reader.setParameters([2]);
    await eventually(async () => {
      await writer.write({ name: 'a', count: 4 });
      return reader.all('sample').length > 1;
    }, 30_000);
    await writer.dispose('a');
    await reader.seen('state', { state: 'notAliveDisposed' });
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
  t.deepEqual(await namesThatPass('fastdds', 'weft', 'name LIKE %0 OR name = %1', [long, `'${'x'.repeat(400)}'`]), ['valve']);
});
