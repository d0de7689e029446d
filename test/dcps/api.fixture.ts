// Typical use of the public API. It is compiled against the built declarations, and never run.
import { pipeline } from 'node:stream/promises';
import {
  builtinProfiles,
  builtinTypes,
  createParticipant,
  createReadStream,
  createWriteStream,
  DdsError,
  DynamicData,
  generateTypeScript,
  GuardCondition,
  loadIdl,
  loadQosProfiles,
  ParticipantFactory,
  presets,
  qosEquals,
  t,
  TypeCode,
  typeSupport,
  WaitSet,
  type Infer,
  type Participant,
  type Reader,
  type Sample,
  type Transport,
  type Writer,
  type WriterQos,
} from 'weft-dds';
import { Mutex, Segment, Semaphore } from 'weft-dds/shm';

const Reading = t.struct('demo::Reading', {
  sensor: t.key(t.string(64)),
  seq: t.uint32,
  value: t.float64,
  note: t.optional(t.string()),
});
type Reading = Infer<typeof Reading>;

const participant = await createParticipant({ domainId: 0 });
const topic = participant.createTopic('readings', Reading);
participant.lookupTopic('readings', Reading) satisfies typeof topic | undefined;

const writer = await participant.createWriter(topic, { qos: presets.lossless });
await writer.waitForReaders(1, { timeout: 5000 });
await writer.write({ sensor: 'boiler', seq: 1, value: 71.5 });

const reader = await participant.createReader(topic, { qos: presets.lossless });
for await (const { data, info } of reader) console.log(data.value.toFixed(), new Date(info.sourceTimestamp));

await participant.close();

export async function misuse(): Promise<void> {
  // @ts-expect-error A member is missing.
  await writer.write({ sensor: 'boiler', seq: 1 });
  // @ts-expect-error The key is a string.
  await writer.dispose({ sensor: 1 });
  // @ts-expect-error It is a policy of writers.
  await reader.setQos({ lifespan: 1 });
  // @ts-expect-error There is no such kind.
  await participant.createWriter(topic, { qos: { reliability: 'sure' } });
  // @ts-expect-error It is an event of writers.
  reader.on('publicationMatched', () => {});
  // @ts-expect-error Only a topic can be written.
  await participant.createWriter(participant.createContentFilteredTopic('hot', topic, 'value > 70'));
  // @ts-expect-error Internal members are not declared.
  console.log(reader.cache);
}

export async function factory(link: Transport): Promise<Participant | undefined> {
  const { instance } = ParticipantFactory;
  instance.transports.register('link', () => link);
  instance.discoveryPlugins.register('own', { start: (started) => console.log(started.domainId) });
  instance.setQos({ entityFactory: { autoenableCreatedEntities: false } });
  instance.setDefaultParticipantQos(instance.defaultParticipantQos);
  await using own = await instance.createParticipant({
    profiles: await loadQosProfiles('qos.xml'),
    log: ({ message }) => console.log(message),
  });
  await own.unref().enable();
  own.setDefaultTopicQos(own.defaultTopicQos);
  await own.setQosFromProfile(builtinProfiles().names[0]);
  return instance.lookupParticipant(0);
}

export async function publish(): Promise<void> {
  const qos: WriterQos = { ...presets.latest, history: { kind: 'keepLast', depth: 5 }, deadline: 100 };
  await using publisher = participant.createPublisher({ qos: { partition: ['plant/*'] } });
  await using own = await publisher.createWriter(topic, { qos });
  publisher.beginCoherentChanges();
  own.tryWrite({ sensor: 'a', seq: 1, value: 2 }, { timestamp: participant.currentTime });
  await own.unregister(own.getKeyValue(own.register({ sensor: 'a' })));
  await publisher.endCoherentChanges();
  await own.setQos(own.qos);
  own.on('publicationMatched', ({ currentCount }, source) =>
    source.write({ sensor: 'a', seq: currentCount, value: 0 }),
  );
  participant.on('livelinessLost', ({ totalCount }, source) => console.log(totalCount, source.topic.name));
  console.log(own.matchedSubscriptions.map((guid) => own.getMatchedSubscriptionData(guid).qos.partition));
  const all: Writer[] = [own, ...participant.writers];
  await publisher.deleteWriter(own);
  await participant.deletePublisher(all[0].publisher);
  await participant.deleteTopic(topic);
}

export async function subscribe(signal: AbortSignal): Promise<Reading[]> {
  await using subscriber = participant.createSubscriber();
  await using hot = participant.createContentFilteredTopic('hot', topic, 'value > %0', [70]);
  await using own = await subscriber.createReader(hot);
  await hot.setParameters([80]);
  own.on('dataAvailable', (source) => source.take().map(({ data }) => data.value.toFixed()));
  subscriber.on('dataOnReaders', (source) => source.getReaders().map((each) => each.take()));
  topic.on('inconsistentTopic', ({ reason }, source) => console.log(reason.trim(), source.name));
  own.on('error', (error) => console.log(error instanceof DdsError && error.code === 'ERROR'));

  using condition = own.createQueryCondition('seq > %0', [1], { sampleState: 'notRead' });
  own.statusCondition.enabledStatuses = ['sampleLost'];
  const active = await new WaitSet([condition, own.statusCondition, new GuardCondition()]).wait({ signal });
  if (active.includes(own.statusCondition)) console.log(own.getStatus('sampleLost').totalCountChange);
  const samples: Sample<Reading>[] = own.read({ condition, instance: own.lookupInstance({ sensor: 'a' }) });
  const untyped: Reader = own;
  await subscriber.deleteReader(own);
  const joined = await participant.createReader(
    participant.createMultiTopic('all', Reading, 'SELECT * FROM readings'),
  );
  return [...samples, ...joined.take({ maxSamples: untyped.take().length })].map(({ data }) => data);
}

export async function loans(): Promise<number> {
  const frames = participant.createTopic('frames', builtinTypes.KeyedOctets);
  using loan = await (await participant.createWriter(frames)).loan({ key: 'a', value: 1000 });
  loan.data.value.fill(1);
  await loan.publish();
  using loaned = (await participant.createReader(frames)).takeLoaned();
  return [...loaned].reduce((sum, { data }) => sum + data.value.byteLength, 0);
}

export async function streams(): Promise<void> {
  for await (const data of createReadStream(reader)) createWriteStream(writer).write(data);
  await pipeline(createReadStream(reader), createWriteStream(writer));
  createReadStream(reader).pipe(createWriteStream(writer));
  // @ts-expect-error It takes samples only.
  createWriteStream(writer).write('text');
}

export async function discover(): Promise<void> {
  const publications = await participant.builtinReader('DCPSPublication');
  const [known] = participant.builtinSubscriber.lookupReader('DCPSSubscription').readLoaned();
  console.log((await known.data.typeCode()).members, known.data.unicastLocators[0].port);
  for await (const { data } of publications) {
    console.log(qosEquals('writer', data.qos, presets.lossless));
    const found = await participant.findTopic(data.topicName, { timeout: data.qos.deadline });
    for await (const sample of await participant.createReader(found)) {
      console.log(
        new DynamicData(found.type, sample.data).get('seq'),
        typeSupport(found.type).toJson(sample.data),
      );
    }
    console.log(TypeCode.of(found.type).toIdl());
  }
  for (const [name, type] of await loadIdl('types.idl')) participant.createTopic(name, type);
  console.log(
    generateTypeScript(await loadIdl('types.idl')),
    (await participant.diagnose()).endpoints[0].nearMisses,
  );
}

export async function sharedMemory(): Promise<number> {
  using segment = Segment.create('counter', 4);
  using changed = Semaphore.createOrAttach('counter');
  await changed.wait({ timeout: 1 });
  console.log(new Mutex());
  return new Int32Array(segment.buffer)[0];
}
