// What peers announce counts towards memoryBudget.
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { eventually, patience, reading, takeCount } from '../../support/domain.js';
import { matched, readerOn, writerOn } from '../../support/entities.js';
import { openBus, peersOf } from './bus.js';

const BUDGET = 2 ** 18;
/** Three quarters of its own eighth, and a quarter of the budget from the common half. */
const ROOM = (BUDGET * 11) / 32;

async function small(t) {
  const join = openBus(t);
  const log = [];
  const participant = await join({ memoryBudget: BUDGET, log: ({ message }) => log.push(message) });
  const warned = (pattern) => eventually(() => log.find((message) => pattern.test(message)));
  return { join, participant, warned };
}

test('endpoints beyond the budget are not discovered, leave room for data, and give theirs back', async (t) => {
  const { join, participant, warned } = await small(t);
  const publications = await participant.builtinReader('DCPSPublication');
  const known = () => publications.read({ instanceState: 'alive' }).filter(({ info }) => info.valid).length;
  const userData = new Uint8Array(8000);
  for (let round = 0; round < 2; round++) {
    const peer = await join();
    const writer = await writerOn(peer, presets.lossless);
    for (let index = 0; index < 20; index++) await writerOn(peer, { userData }, 'large');
    const last = await writerOn(peer, {}, 'last');
    await eventually(() => publications.lookupInstance({ key: last.guid }));
    t.regex(await warned(/memoryBudget/), /no room for the announcement of writer/);
    t.is(known() - 2, Math.floor((ROOM - 7000) / 8700));

    const reader = await readerOn(participant, presets.lossless);
    await matched(writer, reader);
    await writer.write(reading(1));
    await takeCount(reader, 1);
    await Promise.all([peer.close(), reader.close()]);
    await eventually(() => known() === 0);
  }
});

test('a participant beyond the budget is discovered once there is room', async (t) => {
  const { join, participant, warned } = await small(t);
  const options = { qos: { userData: new Uint8Array(16_000) }, discovery: { announcementPeriod: 100 } };
  const link = { maxDatagram: 32_000 };
  const peers = [await join(options, link), await join(options, link)];
  await eventually(async () => (await peersOf(participant)).length === 2);
  const third = await join(options, link);
  t.regex(await warned(/memoryBudget/), new RegExp(`participant ${third.guidPrefix}`));
  await peers[0].close();
  await eventually(async () =>
    (await participant.diagnose()).peers.some(({ guidPrefix }) => guidPrefix === third.guidPrefix),
  );
});

test('an announcement that is too large to put together gets a warning', async (t) => {
  const { join, warned } = await small(t);
  await writerOn(await join(), { userData: new Uint8Array(30_000), groupData: new Uint8Array(30_000) });
  t.regex(await warned(/memoryBudget/), /writer announcement .* allows one of 32768 bytes/);
});

test('a type beyond the budget is not learned, and the error says why', async (t) => {
  const { join, participant } = await small(t);
  const peer = await join();
  const names = Array.from({ length: 110 }, (_, index) => `${'m'.repeat(200)}${index}`);
  const members = Object.fromEntries(names.map((name) => [name, types.int32]));
  await writerOn(peer, {}, 'large', types.struct('test::Large', members));
  await writerOn(peer, {}, 'small');
  await t.throwsAsync(participant.findTopic('large', patience), { message: /memoryBudget has no room/ });
  t.is((await participant.findTopic('small', patience)).typeName, 'test::Reading');
});
