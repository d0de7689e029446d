// A Weft participant, in the default scope, that obeys the commands in peers.js. Its arguments are the domain and a lease.
import { createInterface } from 'node:readline';
import { createParticipant } from 'weft-dds';
import { peerSample, peerTypes } from './samples.js';

/** The ids that DDS and XTypes give to the policies that these commands can set. */
const POLICY_IDS = {
  durability: 2,
  deadline: 4,
  ownership: 6,
  liveliness: 8,
  reliability: 11,
  dataRepresentation: 23,
};
const patience = { timeout: 30_000 };

const participant = await createParticipant({
  domainId: Number(process.argv[2] ?? 0),
  discovery: process.argv[3] && { leaseDuration: Number(process.argv[3]) },
  ...JSON.parse(process.env.PEER_OPTIONS ?? '{}'),
});
const endpoints = [];
const answers = [];
const report = (event, id, fields) => console.log(JSON.stringify({ event, id: Number(id), ...fields }));

function qosOf({
  reliable,
  depth,
  durable,
  strength,
  deadline,
  lease,
  liveliness,
  partition,
  representation,
}) {
  return {
    reliability: { kind: reliable === '0' ? 'bestEffort' : 'reliable', maxBlockingTime: patience.timeout },
    history: Number(depth) > 0 ? { kind: 'keepLast', depth: Number(depth) } : 'keepAll',
    durability: durable === '1' ? 'transientLocal' : 'volatile',
    ownership: strength ? 'exclusive' : 'shared',
    deadline: Number(deadline ?? Infinity),
    liveliness: { kind: liveliness ?? 'automatic', leaseDuration: Number(lease ?? Infinity) },
    partition: partition ?? [],
    dataRepresentation: representation ?? [],
  };
}

async function topicOf({ topic, type = 'final' }) {
  if (type === 'learned') return participant.findTopic(topic, patience);
  return participant.lookupTopic(topic) ?? participant.createTopic(topic, peerTypes[type]);
}

function reportSamples(id, reader) {
  for (const { data, info } of reader.take()) {
    const { name, seq, payload } = data;
    if (info.topicQuery) answers.push(seq);
    const size = payload.length;
    const intact = Buffer.compare(payload, peerSample(seq, { size }).payload) === 0;
    if (info.valid) report('sample', id, { name, seq, size, intact });
    if (!info.valid || info.instanceState !== 'alive')
      report('state', id, { name, state: info.instanceState });
  }
}

const commands = {
  async writer({ id, ...options }) {
    const qos = {
      ...qosOf(options),
      ownershipStrength: Number(options.strength ?? 0),
      writerDataLifecycle: { autodisposeUnregisteredInstances: false },
    };
    endpoints[id] = (await participant.createWriter(await topicOf(options), { qos }))
      .on('publicationMatched', ({ currentCount }) => report('matched', id, { count: currentCount }))
      .on('offeredIncompatibleQos', ({ lastPolicy }) =>
        report('incompatible', id, { policy: POLICY_IDS[lastPolicy] }),
      );
  },
  async reader({ id, filter, parameters, ...options }) {
    const plain = await topicOf(options);
    const topic = filter
      ? participant.createContentFilteredTopic(`${plain.name}/${id}`, plain, filter, parameters?.split(','))
      : plain;
    endpoints[id] = (await participant.createReader(topic, { qos: qosOf(options) }))
      .on('subscriptionMatched', ({ currentCount }) => report('matched', id, { count: currentCount }))
      .on('requestedIncompatibleQos', ({ lastPolicy }) =>
        report('incompatible', id, { policy: POLICY_IDS[lastPolicy] }),
      )
      .on('requestedDeadlineMissed', () => report('deadlineMissed', id))
      .on('sampleLost', ({ totalCount }) => report('lost', id, { count: totalCount }))
      .on('livelinessChanged', (status) =>
        report('liveliness', id, { alive: status.aliveCount, notAlive: status.notAliveCount }),
      )
      .on('dataAvailable', (reader) => reportSamples(id, reader));
  },
  async write({ id, name, seq = 0, count = 1, size = 0 }) {
    for (let index = 0; index < Number(count); index++)
      await endpoints[id].write(peerSample(Number(seq) + index, { name, size: Number(size) }));
  },
  dispose: ({ id, name = 'a' }) => endpoints[id].dispose({ name }),
  unregister: ({ id, name = 'a' }) => endpoints[id].unregister({ name }),
  parameters: ({ id, parameters }) => endpoints[id].topic.setParameters(parameters.split(',')),
  assert: ({ id }) => endpoints[id].assertLiveliness(),
  readers: ({ id }) => endpoints[id].waitForReaders(1, patience),
  acknowledged: ({ id }) => endpoints[id].waitForAcknowledgments(patience),
  async history({ id }) {
    await endpoints[id].waitForHistoricalData({ afterDiscovery: true, ...patience });
    const { readers } = await participant.counters();
    report('history', id, { received: readers.find(({ guid }) => guid === endpoints[id].guid).received });
  },
  async diagnose({ id }) {
    const { nearMisses } = (await participant.diagnose()).endpoints.find(
      ({ guid }) => guid === endpoints[id].guid,
    );
    report('diagnosis', id, { reasons: nearMisses.map(({ reason }) => reason) });
  },
  async query({ id, filter }) {
    const query = await endpoints[id].createTopicQuery(filter, [], { kind: 'continuous' });
    const { unanswered } = await query.waitForCompletion(patience);
    reportSamples(id, endpoints[id]);
    report('query', id, { answers, unanswered });
  },
  delete: ({ id }) => endpoints[id].close(),
};

for await (const line of createInterface({ input: process.stdin })) {
  const [verb, ...words] = line.split('\t');
  const fields = Object.fromEntries(words.map((word) => word.split(/=(.*)/, 2)));
  try {
    await commands[verb](fields);
    report('done', fields.id, { error: '' });
  } catch (error) {
    report('done', fields.id, { error: error.message });
  }
}
await participant.close();
