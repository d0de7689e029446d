import test from 'ava';
import { t as types, TypeCode } from 'weft-dds';
import {
  matchedPair,
  openDomain,
  overBothTransports,
  patience,
  Reading,
  takeCount,
} from '../../support/domain.js';
import { fails, matched, next, readerOn, reliable, status, writerOn } from '../../support/entities.js';
import { foreignWriter } from '../../support/foreign-writer.js';

const id = types.key(types.int32);
const version = (members, extensibility) => types.struct('Thing', { id, ...members }, { extensibility });

test('a type is registered under a name, which no other type can take', async (t) => {
  const participant = await (await openDomain(t))();
  const [first, same, other] = [version({}), version({}), version({ x: types.bool })];
  t.deepEqual(
    [
      participant.registerType(first),
      participant.registerType(same),
      participant.registerType(other, 'Alias'),
    ],
    ['Thing', 'Thing', 'Alias'],
  );
  await fails(t, 'PRECONDITION_NOT_MET', () => participant.registerType(other));
  await fails(t, 'PRECONDITION_NOT_MET', () => participant.createTopic('topic', other));
  await fails(t, 'BAD_PARAMETER', () => participant.createTopic('topic', 'Alais'), /Alias/);
  const topic = participant.createTopic('topic', 'Alias');
  t.true(topic.type === other && topic.typeName === 'Alias');
  await fails(t, 'PRECONDITION_NOT_MET', () => participant.unregisterType('Alias'), /topic/);
  await participant.deleteTopic(topic);
  participant.unregisterType('Alias');
  t.is(participant.lookupType('Alias'), undefined);
  await fails(t, 'BAD_PARAMETER', () => participant.unregisterType('Alias'));
});

overBothTransports(test, 'old and new versions of a type exchange samples', async (t, join) => {
  const [old, updated] = await Promise.all([join(), join()]);
  const name = types.member(types.string(), { id: 5 });
  const count = types.member(types.int8, { id: 9, default: 7 });
  const check = async (extensibility, dataRepresentation) => {
    const topic = extensibility + dataRepresentation;
    const versions = [
      version({ name }, extensibility),
      version(extensibility === 'mutable' ? { count, name } : { name, count }, extensibility),
    ];
    const qos = { ...reliable, dataRepresentation };
    const both = (make) =>
      Promise.all([old, updated].map((side, index) => make(side, qos, topic, versions[index])));
    const [writers, readers] = [await both(writerOn), await both(readerOn)];
    await matched(writers, readers);
    await writers[0].write({ id: 0, name: 'older' });
    await writers[1].write({ id: 1, name: 'newer', count: -1 });
    const got = async (reader) =>
      (await takeCount(reader, 2)).map(({ data }) => data).sort((a, b) => a.id - b.id);
    t.deepEqual(
      await got(readers[0]),
      [
        { id: 0, name: 'older' },
        { id: 1, name: 'newer' },
      ],
      topic,
    );
    t.deepEqual(
      await got(readers[1]),
      [
        { id: 0, name: 'older', count: 7 },
        { id: 1, name: 'newer', count: -1 },
      ],
      topic,
    );
  };
  await Promise.all(
    ['appendable', 'mutable'].flatMap((kind) => [check(kind, 'xcdr1'), check(kind, 'xcdr2')]),
  );
});

overBothTransports(
  test,
  'types that do not fit are an inconsistent topic, with the reason',
  async (t, join) => {
    const [publishing, subscribing] = await Promise.all([join(), join()]);
    const x = types.int32;
    const nested = (members) => version({ inner: types.struct('Inner', members), last: x });
    const bounded = (bound) => version({ x: types.string(bound) });
    const cases = [
      [version({}, 'final'), version({}), {}, /extensibility.*@final.*Vendors disagree on the default/],
      [version({ x }), version({ x: types.string() }), {}, /\bx\b.*string/],
      [version({ x }), version({}), { kind: 'disallowTypeCoercion' }, /disallowTypeCoercion/],
      [version({}), version({ x }), { preventTypeWidening: true }, /preventTypeWidening/],
      [bounded(9), bounded(8), { ignoreStringBounds: false }, /ignoreStringBounds/],
      [bounded(9), bounded(8), {}],
      [version({ x }), version({ y: x }), {}, /ignoreMemberNames/],
      [version({ x }), version({ y: x }), { ignoreMemberNames: true }],
      [nested({ x }), nested({ x, y: x }), {}, /XCDR1/, 'xcdr1'],
      [nested({ x }), nested({ x, y: x }), { forceTypeValidation: true }],
    ];
    const check = async ([written, read, typeConsistency, reason, dataRepresentation = 'xcdr2'], index) => {
      const writer = await writerOn(publishing, { dataRepresentation }, `topic ${index}`, written);
      const reader = await readerOn(subscribing, { typeConsistency }, `topic ${index}`, read);
      if (!reason) return matched(writer, reader);
      for (const { topic } of [writer, reader])
        t.regex(
          (await status(topic, 'inconsistentTopic', ({ totalCount }) => totalCount === 1)).reason,
          reason,
        );
    };
    await Promise.all(cases.map(check));
  },
);

overBothTransports(test, 'findTopic learns the exact type from a peer', async (t, join) => {
  const [publishing, subscribing] = await Promise.all([join(), join()]);
  const Tree = types.recursive((self) =>
    types.struct('Tree', { value: types.int8, children: types.sequence(self) }),
  );
  const cases = [
    [version({ small: types.int8, byte: types.uint8 }), { id: 1, small: -5, byte: 200 }],
    [Tree, { value: -1, children: [{ value: 2, children: [] }] }],
  ];
  for (const [type, sample] of cases) {
    const found = subscribing.findTopic(type.name, patience);
    const writer = await writerOn(publishing, reliable, type.name, type);
    const topic = await found;
    t.true(TypeCode.of(topic.type).equals(type));
    const reader = await subscribing.createReader(topic, { qos: reliable });
    await matched(writer, reader);
    await writer.write(sample);
    t.deepEqual((await takeCount(reader, 1))[0].data, sample);
  }
  await fails(t, 'TIMEOUT', () => subscribing.findTopic('Trea', { timeout: 0 }), /Tree/);
});

test('without usable type information, types match by name', async (t) => {
  const participant = await (await openDomain(t))();
  const weft = { minimalType: 'f1', completeType: 'not hexadecimal' };
  await foreignWriter(t, participant, { typeName: Reading.name });
  await foreignWriter(t, participant, { typeName: Reading.name, topicName: 'garbled', weft });
  for (const name of ['topic', 'garbled'])
    await fails(
      t,
      'UNSUPPORTED',
      () => participant.findTopic(name, patience),
      /no complete type information/,
    );
  participant.registerType(Reading);
  const topic = await participant.findTopic('topic', patience);
  await (await participant.createReader(topic)).waitForWriters(1, patience);
  await participant.createReader(topic, { qos: { typeConsistency: { forceTypeValidation: true } } });
  t.regex(
    (await next(participant, 'inconsistentTopic')).reason,
    /forceTypeValidation.*writer's type is not known/,
  );
});

test('a sample beyond the bounds of the reader is lost alone', async (t) => {
  const join = await openDomain(t);
  const { writer, subscribing } = await matchedPair(join, { type: version({ x: types.string() }) });
  await subscribing.deleteContainedEntities();
  const reader = await readerOn(subscribing, reliable, 'topic', version({ x: types.string(2) }));
  await reader.waitForWriters(1, patience);
  for (const x of ['too long', 'ok']) await writer.write({ id: 1, x });
  t.is((await takeCount(reader, 1))[0].data.x, 'ok');
  t.is(reader.getStatus('sampleLost').totalCount, 1);
});

test('a close ends a search for a topic that has only just begun', async (t) => {
  const participant = await (await openDomain(t))();
  const search = fails(t, 'ALREADY_DELETED', () => participant.findTopic('absent', patience));
  await participant.close();
  await search;
});
