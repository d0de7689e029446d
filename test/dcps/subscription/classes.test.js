// A class that refuses some values must not stop its reader.
import test from 'ava';
import { presets, t as types } from 'weft-dds';
import { overBothTransports, patience, takeCount } from '../../support/domain.js';

class Order {
  constructor({ id, amount }) {
    if (amount === 0) throw new Error('An order needs an amount.');
    Object.assign(this, { id, amount });
  }
}

const Plain = types.struct('test::Order', { id: types.key(types.uint32), amount: types.uint32 });
const Checked = types.class(Order, Plain, (members) => new Order(members));

async function checkedPair(join) {
  const participant = await join();
  const options = { qos: presets.lossless };
  const writer = await participant.createWriter(participant.createTopic('orders', Checked), options);
  const reader = await participant.createReader(writer.topic, options);
  await Promise.all([writer.waitForReaders(1, patience), reader.waitForWriters(1, patience)]);
  return { writer, reader };
}

overBothTransports(test, 'a sample that its class refuses is lost, and a loop goes on', async (t, join) => {
  const { writer, reader } = await checkedPair(join);
  for (const amount of [1, 2, 0, 3, 4]) writer.tryWrite({ id: 7, amount });
  const amounts = [];
  for await (const { data } of reader) if (amounts.push(data.amount) === 4) break;
  t.deepEqual(amounts, [1, 2, 3, 4]);
  t.is(reader.getStatus('sampleLost').totalCount, 1);
  t.regex(join.log.join(), /An order needs an amount/);
});

overBothTransports(test, 'a dispose has only its key if the class refuses the defaults', async (t, join) => {
  const { writer, reader } = await checkedPair(join);
  await writer.write({ id: 7, amount: 1 });
  await writer.dispose({ id: 7 });
  await writer.write({ id: 7, amount: 2 });
  await writer.waitForAcknowledgments(patience);
  const expected = [new Order({ id: 7, amount: 1 }), { id: 7 }, new Order({ id: 7, amount: 2 })];
  const dataOf = (samples) => samples.map(({ data }) => data);
  t.deepEqual(dataOf(await takeCount(reader, 1)), expected.slice(0, 1));
  t.deepEqual(dataOf(reader.read()), expected.slice(1));
  t.deepEqual(dataOf(reader.take()), expected.slice(1));
});
