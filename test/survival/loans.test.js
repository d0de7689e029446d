import { isDeepStrictEqual } from 'node:util';
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { eventually, matchedPair, openDomain, overBothTransports, patience } from '../support/domain.js';
import { findInRing, overwrite } from '../support/shm.js';
import { peer } from './peer.js';

const Frame = types.struct('test::Frame', {
  label: types.string(),
  pixels: types.bytes(),
  depths: types.sequence(types.float32),
});
const SIZE = 100_000;
const frame = (value, size = SIZE) => ({
  label: '',
  pixels: new Uint8Array(size).fill(value),
  depths: [value],
});
const isAll = (array, value) => array.length > 0 && isDeepStrictEqual(array, array.slice().fill(value));

async function nextLoan(reader) {
  await reader.waitForData(patience);
  return reader.takeLoaned({ maxSamples: 1 });
}

overBothTransports(test, "samples are taken into the caller's arrays", async (t, join) => {
  const { writer, reader } = await matchedPair(join, { type: Frame, qos: presets.lossless });
  const into = { ...frame(0), depths: new Float32Array(1) };
  const { pixels, depths } = into;
  const next = async () => (await reader.waitForData(patience), reader.takeNextSample({ into }));
  t.is(reader.takeNextSample({ into }), undefined);
  // More than a reader may hold of its writer's memory, so each must have been given back.
  for (let value = 1; value < 100; value++) {
    await writer.write({ ...frame(value), label: `${value}` });
    t.is((await next()).data, into);
    t.true(into.pixels === pixels && into.depths === depths && into.label === `${value}`);
    t.true(isAll(pixels, value) && isAll(depths, value));
  }

  await writer.write(frame(7, 2 * SIZE));
  await reader.waitForData(patience);
  t.throws(() => reader.takeNextSample({ into: 5 }), { message: /must be a sample/ });
  t.throws(() => reader.takeNextSample({ target: into }), { message: /no option "target"/ });
  t.throws(() => reader.takeNextSample({ into: Object.freeze(frame(0)) }), { instanceOf: TypeError });
  await next();
  t.true(isAll(into.pixels, 7) && into.pixels.length === 2 * SIZE && isAll(pixels, 99));
  t.true(into.pixels.buffer instanceof ArrayBuffer);

  await writer.close();
  const end = await next();
  t.false(end.info.valid);
  t.true(end.data !== into && isAll(into.pixels, 7));
});

overBothTransports(test, 'loans are filled, held, limited and ended', async (t, join, transport) => {
  const { writer, reader } = await matchedPair(join, { type: Frame, qos: presets.lossless });
  const out = await writer.loan({ label: 'first', pixels: SIZE, depths: 1000 });
  const { pixels, depths } = out.data;
  pixels.fill(1);
  depths.fill(1.5);
  await out.publish();
  t.deepEqual([pixels.length, depths.length], [0, 0]);
  t.throws(() => out.data, { code: 'ALREADY_DELETED' });

  // Held while the writer uses every other buffer many times.
  const held = await nextLoan(reader);
  const { data } = held[0];
  const owned = [];
  for (let value = 2; value < 100; value++) {
    await writer.write(frame(value));
    await reader.waitForData(patience);
    owned.push(reader.take()[0].data.pixels);
  }
  t.true(isAll(data.pixels, 1) && isAll(data.depths, 1.5));
  t.true(owned.every((array, index) => isAll(array, index + 2) && array.buffer instanceof ArrayBuffer));
  t.deepEqual([held.length, [...held][0].data.label, held.at(-1).info.valid], [1, 'first', true]);
  held[Symbol.dispose]();
  t.deepEqual([data.pixels.length, data.depths.length, held.length, held[0]], [0, 0, 0, undefined]);
  t.throws(() => [...held], { code: 'ALREADY_DELETED' });

  // A subarray shortens a sample, in place or not.
  for (const from of [0, 3]) {
    const part = await writer.loan({ label: '', pixels: SIZE, depths: [7] });
    const expected = Uint8Array.from({ length: SIZE }, (_, index) => index % 251);
    part.data.pixels.set(expected);
    part.data.pixels = part.data.pixels.subarray(from, 50_000);
    part.data.label = 'x'.repeat(from * 10);
    await part.publish();
    await reader.waitForData(patience);
    t.is(Buffer.compare(reader.take()[0].data.pixels, expected.subarray(from, 50_000)), 0, transport);
  }

  const loans = [];
  for (let count = 0; count < 16; count++) {
    await writer.write(frame(count, count % 2 ? SIZE : 10));
    loans.push(await nextLoan(reader));
    await writer.loan({ label: '', pixels: 1, depths: 1 });
  }
  t.throws(() => reader.takeLoaned(), { code: 'OUT_OF_RESOURCES', message: /16 loans/ });
  await t.throwsAsync(writer.loan(frame(0)), { code: 'OUT_OF_RESOURCES', message: /16 loans/ });

  // A loan outlives its writer, but not its reader.
  const arrays = loans.map((loan) => loan[0].data.pixels);
  await writer.close();
  await eventually(() => reader.matchedPublications.length === 0);
  t.true(arrays.every((array, index) => isAll(array, index)));
  await reader.close();
  t.true(arrays.every((array) => array.length === 0));
});

for (const thread of [false, true]) {
  test(`a loan views the writer's own memory, also after its death (${thread ? 'thread' : 'process'})`, async (t) => {
    const { domainId } = await openDomain(t);
    const reader = peer(
      t,
      async ({ join, presets, say, hear, until }) => {
        const { participant, topic } = await join();
        const reader = await participant.createReader(topic, { qos: presets.lossless });
        await reader.waitForData();
        const loan = reader.takeLoaned();
        const { body } = loan[0].data;
        say(body[0]);
        await hear();
        await until(() => reader.matchedPublications.length === 0);
        const seen = [body.includes(0x21), body.at(-1)];
        loan.return();
        await participant.close();
        return [...seen, body.length];
      },
      { domainId },
      { thread },
    );
    const writer = peer(
      t,
      async ({ join, presets, say, hear }) => {
        const { participant, topic } = await join();
        const writer = await participant.createWriter(topic, { qos: presets.lossless });
        await writer.waitForReaders(1);
        const loan = await writer.loan({ id: 1, seq: 1, body: 100_000 });
        loan.data.body.fill(0x5a);
        await loan.publish();
        say('published');
        await hear();
      },
      { domainId },
    );
    t.is(await reader.next(), 0x5a);
    // A change to the writer's file shows through the reader's array only if that is no copy.
    await writer.next();
    const { path, at } = findInRing(writer.child.pid, Buffer.alloc(1000, 0x5a));
    overwrite(path, at + 10, Buffer.from('!'));
    await writer.kill();
    reader.tell();
    t.deepEqual(await reader.next(), [true, 0x5a, 0]);
  });
}

overBothTransports(
  test,
  'a loan that reads leaves the samples, and outlasts them',
  async (t, join, transport) => {
    const { writer, reader } = await matchedPair(join, { type: Frame, qos: presets.lossless });
    await writer.write(frame(1));
    await writer.write(frame(2, 10));
    await writer.waitForAcknowledgments(patience);
    const [first, second] = [reader.readLoaned(), reader.readLoaned()];
    const states = (loan) => [...loan].map(({ info }) => info.sampleState);
    t.deepEqual([first, second].map(states), [Array(2).fill('notRead'), Array(2).fill('read')]);
    const arrays = [first, second].map((loan) => [...loan].map(({ data }) => data.pixels));
    if (transport === 'sharedMemory') {
      // Both view the writer's memory.
      arrays[0][0][5] = 9;
      t.is(arrays[1][0][5], 9);
      arrays[0][0][5] = 1;
    }
    first.return();
    t.deepEqual([arrays[0][0].length, arrays[0][1].length], [0, 0]);
    t.true(reader.take().every(({ data }, index) => isAll(data.pixels, index + 1)));

    for (let value = 3; value < 100; value++) {
      await writer.write(frame(value));
      await reader.waitForData(patience);
      reader.readLoaned().return();
      t.true(isAll(reader.take()[0].data.pixels, value));
    }
    t.true(isAll(arrays[1][0], 1) && isAll(arrays[1][1], 2));
    await t.throwsAsync(reader.subscriber.deleteReader(reader), { message: /on loan/ });
    second.return();
    t.is(arrays[1][0].length, 0);
    await reader.subscriber.deleteReader(reader);
  },
);
