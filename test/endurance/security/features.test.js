// The layers on top of writers and readers, among participants whose grants are narrow.
import test from 'ava';
import { t as types } from 'weft-dds';
import { createProducer, createWorker } from 'weft-dds/queue';
import { createClient, createServer, defineService } from 'weft-dds/rpc';
import { eventually, openDomain, patience, Reading, reading, takeCount } from '../../support/domain.js';
import { createAuthorities, governanceOf } from '../../support/security.js';
import { connect, createWire, lossless, nearMisses } from '../../support/wire.js';

const ca = await createAuthorities();
const granted = (name, grant) => ca.identity(name, { grant });
const lenient = await ca.sign(governanceOf({ controlled: false }));
const transient = { ...lossless, durability: 'transient' };
const seqsOf = (samples) => samples.filter(({ info }) => info.valid).map(({ data }) => data.seq);

for (const sharedMemory of [true, false]) {
  test(`a query is answered within the grants' partition (shared memory: ${sharedMemory})`, async (t) => {
    const join = await openDomain(t, { workers: false, sharedMemory });
    const partitions = ['north'];
    const from = await join({ security: await granted('alice', { publish: ['topic'], partitions }) });
    const to = await join({ security: await granted('bob', { subscribe: ['topic'], partitions }) });
    const topic = from.createTopic('topic', Reading);
    const closed = await from.createWriter(topic, { qos: { ...transient, partition: partitions } });
    await closed.write(reading(1, 'kept'), { headers: { trace: 'one' } });
    await closed.close();
    const qos = { ...lossless, partition: partitions };
    const open = await from.createWriter(topic, { qos: { ...qos, durability: 'transientLocal' } });
    await open.write(reading(2), { headers: { trace: 'two' } });
    const reader = await to.createReader(to.createTopic('topic', Reading), { qos });
    const query = await reader.createTopicQuery('seq > 0');
    await query.waitForCompletion(patience);
    const answers = reader.take({ topicQuery: query }).filter(({ info }) => info.valid);
    t.deepEqual(
      answers.map(({ data, info }) => [data.seq, info.publicationHandle, info.headers.trace]).sort(),
      [
        [1, closed.guid, 'one'],
        [2, open.guid, 'two'],
      ],
    );
  });
}

test('a reader without a grant gets no answer from the durability service', async (t) => {
  const wire = createWire(t);
  const from = await wire.join({ security: await ca.identity('alice') });
  const eve = await wire.join({
    security: { ...(await granted('eve', { publish: ['x'] })), governance: lenient },
  });
  const writer = await from.createWriter(from.createTopic('topic', Reading), { qos: transient });
  await writer.write(reading(1));
  await writer.close();
  const spy = await eve.createReader(eve.createTopic('topic', Reading), { qos: lossless });
  await spy.createTopicQuery('');
  await eventually(() => wire.log.some((text) => text.includes('The reader is not permitted')));
  t.deepEqual(spy.take(), []);
});

test('a participant without identity holds up no query and no wait on a protected topic', async (t) => {
  const topics = [{ topic: 'open*', metadata: 'NONE', data: 'NONE', hidden: false, controlled: false }];
  const authorities = await createAuthorities({ open: true, rtps: 'NONE', topics });
  const wire = createWire(t);
  const secured = await wire.join({ security: await authorities.identity('alice') });
  const plain = await wire.join();
  // It keeps data under that name, but never learns of the reader.
  await plain.createWriter(plain.createTopic('closed', Reading), { qos: transient });
  await connect(plain, secured, { topic: 'open' });
  const reader = await secured.createReader(secured.createTopic('closed', Reading), { qos: transient });
  const query = await reader.createTopicQuery('');
  await Promise.all([
    t.notThrowsAsync(query.waitForCompletion(patience)),
    t.notThrowsAsync(reader.waitForHistoricalData({ afterDiscovery: true, ...patience })),
  ]);
});

for (const hidden of [true, false]) {
  test(`a secured participant holds up nobody whom it keeps out (protected discovery: ${hidden})`, async (t) => {
    const wire = createWire(t);
    const secured = await wire.join({
      security: await (await createAuthorities({ hidden })).identity('alice'),
    });
    await secured.createWriter(secured.createTopic('kept', Reading), { qos: transient });
    const plain = await wire.join();
    await eventually(async () => (await plain.diagnose()).securityProblems.length > 0);
    const reader = await plain.createReader(plain.createTopic('topic', Reading), { qos: transient });
    const query = await reader.createTopicQuery('');
    await Promise.all([
      t.notThrowsAsync(query.waitForCompletion(patience)),
      t.notThrowsAsync(reader.waitForHistoricalData({ afterDiscovery: true, ...patience })),
    ]);
  });
}

test('a pattern reader leaves out the topics that it may not read, and says so', async (t) => {
  const wire = createWire(t);
  const from = await wire.join({ security: await ca.identity('alice') });
  const to = await wire.join({ security: await granted('bob', { subscribe: ['plant/open'] }) });
  const reader = await to.createPatternReader('plant/*');
  const next = reader[Symbol.asyncIterator]().next();
  await from.createWriter(from.createTopic('plant/shut', Reading), { qos: lossless });
  await Promise.race([next, eventually(() => wire.log.some((text) => /subscribe "plant\/shut"/.test(text)))]);
  const writer = await from.createWriter(from.createTopic('plant/open', Reading), { qos: lossless });
  await writer.waitForReaders(1, patience);
  await writer.write(reading(1));
  t.like((await next).value, { topicName: 'plant/open', data: reading(1) });
  t.deepEqual(reader.topicNames, ['plant/open']);
});

test('a writer without a grant does not decide the type that a topic is read with', async (t) => {
  const wire = createWire(t);
  const from = await wire.join({ security: await ca.identity('alice') });
  const to = await wire.join({ security: await ca.identity('bob') });
  const eve = await wire.join({
    security: { ...(await granted('eve', { publish: ['x'] })), governance: lenient },
  });
  const members = { seq: types.uint32 };
  const typeOf = (fields) => types.struct('test::Level', fields, { extensibility: 'appendable' });
  const reader = await to.createPatternReader('level');
  const forger = await eve.createWriter(eve.createTopic('level', typeOf(members)), { qos: lossless });
  const probe = await to.createReader(to.createTopic('level', typeOf(members), { typeName: 'Probe' }));
  await eventually(async () => (await nearMisses(to)).some(({ guid }) => guid === forger.guid));
  await probe.close();
  const Level = typeOf({ ...members, alarm: types.bool });
  const writer = await from.createWriter(from.createTopic('level', Level), { qos: lossless });
  await writer.waitForReaders(1, patience);
  await writer.write({ seq: 1, alarm: true });
  t.deepEqual((await reader[Symbol.asyncIterator]().next()).value.data, { seq: 1, alarm: true });
  const shown = (await to.builtinReader('DCPSPublication')).read().map(({ data }) => data.key);
  t.false(shown.includes(forger.guid));
});

test('the largest headers that a write takes still fit a datagram with their protection', async (t) => {
  const wire = createWire(t);
  const [from, to] = await Promise.all(
    ['alice', 'bob'].map(async (name) => wire.join({ security: await ca.identity(name) })),
  );
  const { writer, reader } = await connect(from, to);
  let note = 'n'.repeat(1024);
  const isRefused = () =>
    writer.write(reading(1, 's'.repeat(60)), { headers: { note } }).then(
      () => false,
      ({ reason }) => reason === 'too-large',
    );
  while (await isRefused()) note = note.slice(4);
  t.is((await takeCount(reader, 1))[0].info.headers.note, note);
  t.true(wire.frames.every(({ frame }) => frame.length <= 1400));
});

const Numbered = types.struct('test::Numbered', { seq: types.uint32 });
const Echo = defineService('echo', Numbered, Numbered);
const CLIENT = { publish: ['echo_Request*'], subscribe: ['echo_Reply', 'echo_Request_Control'] };
const SERVER = { publish: CLIENT.subscribe, subscribe: CLIENT.publish };

test('calls and jobs need no more than their own topics', async (t) => {
  const wire = createWire(t);
  const [asking, serving] = await Promise.all(
    [
      { publish: [...CLIENT.publish, 'work_Jobs'], subscribe: [...CLIENT.subscribe, 'work_Reports'] },
      { publish: [...SERVER.publish, 'work_Reports'], subscribe: [...SERVER.subscribe, 'work_Jobs'] },
    ].map(async (grant, at) => wire.join({ security: await granted(`p${at}`, grant) })),
  );
  await t.throwsAsync(
    createServer(asking, Echo, (request) => request),
    { message: /not permitted/ },
  );
  await createServer(serving, Echo, ({ seq }, { headers }) => ({ seq: seq + headers.word.length }));
  const client = await createClient(asking, Echo);
  await client.waitForServers(1, patience);
  t.deepEqual(await client.call({ seq: 1 }, { headers: { word: 'classified' } }), { seq: 11 });

  const done = [];
  await createWorker(serving, serving.createTopic('work', Numbered), ({ seq }) => void done.push(seq));
  const producer = await createProducer(asking, asking.createTopic('work', Numbered));
  await producer.add({ seq: 7 });
  await producer.drain(patience);
  t.deepEqual(done, [7]);
  t.false(wire.frames.some(({ frame }) => frame.includes('classified')));
});

test("a client cannot take over another client's link by naming its reader", async (t) => {
  const wire = createWire(t);
  const [serving, asking, mallory] = await Promise.all(
    [SERVER, CLIENT, CLIENT].map(async (grant, at) =>
      wire.join({ security: await granted(`p${at}`, grant) }),
    ),
  );
  const served = [];
  await createServer(serving, Echo, (request) => (served.push(request.seq), request));
  const client = await createClient(asking, Echo);
  await client.waitForServers(1, patience);
  await client.call({ seq: 1 });
  const { guid } = (await asking.diagnose()).endpoints.find(
    ({ kind, topicName }) => kind === 'reader' && topicName === 'echo_Reply',
  );
  const qos = { ...lossless, userData: `weft-link/1 ${JSON.stringify({ of: guid })}` };
  const forger = await mallory.createWriter(mallory.createTopic('echo_Request', Numbered), { qos });
  await forger.waitForReaders(1, patience);
  await forger.write({ seq: 666 });
  await forger.waitForAcknowledgments(patience);
  t.deepEqual(await client.call({ seq: 2 }, patience), { seq: 2 });
  t.deepEqual(served, [1, 2]);
});

/** Nothing protects the datagrams here, so the link can make Mallory say what a changed program of hers could. */
async function withFalseOrigin(t) {
  const authorities = await createAuthorities({ all: 'NONE', hidden: false });
  const wire = createWire(t, { maxDatagram: 8000 });
  const join = async (name) => wire.join({ security: await authorities.identity(name) });
  const [alice, mallory] = [await join('alice'), await join('mallory')];
  const [writer, forger] = await Promise.all(
    [alice, mallory].map((each) => each.createWriter(each.createTopic('topic', Reading), { qos: transient })),
  );
  const runOf = (at) =>
    wire.frames
      .map(
        ({ from, frame }) => from === at && /run[^]{1,8}?([0-9a-f]{16})/.exec(frame.toString('latin1'))?.[1],
      )
      .find(Boolean);
  await eventually(() => runOf(0) && runOf(1));
  const [run, forgedRun] = [runOf(0), runOf(1)];
  await forger.write(reading(666, 'forged'));
  await forger.close();
  wire.passes = (entry) => {
    if (entry.from !== 1 || !entry.frame.includes('forged')) return true;
    const hex = entry.frame.toString('hex').replaceAll(forger.guid, writer.guid).replaceAll(forgedRun, run);
    return void wire.deliver({ ...entry, frame: Buffer.from(hex, 'hex') });
  };
  return { writer, bob: await join('bob') };
}

test("kept data in another's name does not displace that writer's own samples", async (t) => {
  const { writer, bob } = await withFalseOrigin(t);
  const reader = await bob.createReader(bob.createTopic('topic', Reading), { qos: transient });
  const [{ info }] = await takeCount(reader, 1);
  t.is(info.identity.publicationHandle, writer.guid);
  await writer.waitForReaders(1, patience);
  for (const seq of [1, 2]) await writer.write(reading(seq));
  const own = await eventually(() => seqsOf(reader.read()).includes(2) && seqsOf(reader.take()));
  t.deepEqual(own, [1, 2]);
});

test("an answer in another's name neither passes for that writer's nor displaces it", async (t) => {
  const { writer, bob } = await withFalseOrigin(t);
  await writer.write(reading(1));
  const reader = await bob.createReader(bob.createTopic('topic', Reading), { qos: lossless });
  const query = await reader.createTopicQuery('');
  await query.waitForCompletion(patience);
  const answers = reader.take({ topicQuery: query }).filter(({ info }) => info.valid);
  t.deepEqual(answers.map(({ data, info }) => [data.seq, info.publicationHandle === writer.guid]).sort(), [
    [1, true],
    [666, false],
  ]);
});
