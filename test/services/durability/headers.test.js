import fs from 'node:fs';
import path from 'node:path';
import test from 'ava';
import {
  openDomain,
  overBothTransports,
  patience,
  Reading,
  reading,
  takeCount,
} from '../../support/domain.js';
import { keepAll, readerOf, tempFolder, writerOf } from './support.js';

const long = { long: 'é'.repeat(509) };
const durabilityService = { history: keepAll, cleanupDelay: Infinity };

const relatedIdentity = { publicationHandle: 'ab'.repeat(16), sequenceNumber: 2 ** 40 };

async function writeAll(writer) {
  await writer.write(reading(1), { headers: long, relatedIdentity });
  await writer.write(reading(2));
  await writer.write(reading(3), { relatedIdentity });
  await writer.dispose({ sensor: 'a' }, { headers: { why: 'sold' } });
}

async function checkAll(t, reader) {
  const samples = await takeCount(reader, 4);
  t.deepEqual(
    samples.map(({ info }) => info.relatedIdentity),
    [relatedIdentity, undefined, relatedIdentity, undefined],
  );
  t.deepEqual(
    samples.map(({ data, info }) => [data.seq, info.headers]),
    [
      [1, long],
      [2, undefined],
      [3, undefined],
      [0, { why: 'sold' }],
    ],
  );
}

overBothTransports(test, 'headers and related identities outlive a transient writer', async (t, join) => {
  const writer = await writerOf(await join(), { durability: 'transient', durabilityService });
  await writeAll(writer);
  await writer.close();
  await checkAll(t, await readerOf(await join()));
});

test('both outlive a restart, and only they raise the version of the store', async (t) => {
  const [join, storage] = [await openDomain(t), tempFolder(t)];
  const version = () => fs.readFileSync(path.join(storage, 'weft-store'), 'latin1').split('\n')[0];
  const participant = await join({ storage });
  const qos = { durability: 'persistent', durabilityService };
  const other = await participant.createWriter(participant.createTopic('other', Reading), { qos });
  await other.write(reading(1));
  await other.waitForPersistence(patience);
  t.is(version(), 'weft-store 1');
  await other.close();
  await writeAll(await writerOf(participant, qos));
  await participant.close();
  t.is(version(), 'weft-store 2');
  await checkAll(t, await readerOf(await join({ storage }), { durability: 'persistent' }));
});
