// A Weft application that a test drives over IPC. See members.js.
import { setTimeout as sleep } from 'node:timers/promises';
import { createParticipant, t } from 'weft-dds';

const Blob = t.struct('test::Blob', { id: t.key(t.uint32), seq: t.uint32, bytes: t.bytes() });
const patience = { timeout: 60_000 };
const patterns = new Map();
const log = [];
const writers = new Map();
const readers = new Map();
let participant;

function pattern(size) {
  if (!patterns.has(size))
    patterns.set(
      size,
      Buffer.alloc(size).map((_, index) => index % 251),
    );
  return patterns.get(size);
}

const totals = (entity, names) =>
  Object.fromEntries(names.map((name) => [name, entity.getStatus(name).totalCount]));

async function consume(state) {
  for await (const { data, info } of state.reader) {
    state.count++;
    if (state.keep) state.seqs.push(data.seq);
    state.last = { seq: data.seq, size: data.bytes.length, sourceTimestamp: info.sourceTimestamp };
    if (!pattern(data.bytes.length).equals(data.bytes)) state.damaged++;
  }
}

const commands = {
  async open(options) {
    participant = await createParticipant({ ...options, log: ({ message }) => log.push(message) });
  },
  async writer(topic, qos, objectId) {
    const writer = await participant.createWriter(participant.createTopic(topic, Blob), { qos, objectId });
    writers.set(topic, { writer, seq: 0 });
  },
  async reader(topic, qos, { keep = true, objectId } = {}) {
    const reader = await participant.createReader(participant.createTopic(topic, Blob), { qos, objectId });
    readers.set(topic, { reader, keep, count: 0, seqs: [], damaged: 0 });
    void consume(readers.get(topic));
  },
  waitForReaders: (topic, count = 1) => writers.get(topic).writer.waitForReaders(count, patience),
  acknowledged: (topic, timeout = patience.timeout) =>
    writers.get(topic).writer.waitForAcknowledgments({ timeout }),

  /** Samples are numbered from 0. With `keys`, they take turns among that many instances. */
  async write(topic, { count = 1, size = 8, keys = 1, headers } = {}) {
    const state = writers.get(topic);
    for (let index = 0; index < count; index++) {
      await state.writer.write(
        { id: state.seq % keys, seq: state.seq++, bytes: pattern(size) },
        headers && { headers },
      );
    }
    return state.seq;
  },
  /** Writes until `stop`, which gives the number written. */
  stream(topic, period) {
    const state = writers.get(topic);
    state.streaming = (async () => {
      for (; !state.stopped; await sleep(period)) await commands.write(topic);
    })();
  },
  async stop(topic) {
    const state = writers.get(topic);
    state.stopped = true;
    await state.streaming;
    return state.seq;
  },

  sent(topic) {
    const { writer, seq } = writers.get(topic);
    const { currentCount: matched, totalCount: everMatched } = writer.getStatus('publicationMatched');
    return {
      count: seq,
      matched,
      everMatched,
      ...totals(writer, ['offeredDeadlineMissed', 'livelinessLost']),
    };
  },
  received(topic) {
    const { reader, count, last, damaged } = readers.get(topic);
    const { currentCount: matched, totalCount: everMatched } = reader.getStatus('subscriptionMatched');
    const { notAliveCount } = reader.getStatus('livelinessChanged');
    const counts = totals(reader, ['requestedDeadlineMissed', 'sampleLost']);
    return { count, last, damaged, matched, everMatched, notAliveCount, ...counts };
  },
  seqs: (topic) => readers.get(topic).seqs,
  counters: () => participant.counters(),
  diagnose: () => participant.diagnose(),
  log: () => log,
  exit: () => process.exit(),
  now: () => Date.now(),
  rss: () => process.memoryUsage.rss(),
};

process.on('message', async ({ id, command, args }) => {
  try {
    process.send({ id, result: await commands[command](...args) });
  } catch (error) {
    process.send({ id, error: `${command}: ${error.message}` });
  }
});
process.on('disconnect', () => process.exit());
