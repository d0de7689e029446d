// What process.test.js runs in processes and threads of their own. Each prints its report as the process exits.
import { getHeapSpaceStatistics } from 'node:v8';
import { once } from 'node:events';
import { setImmediate as turn, setTimeout as timer } from 'node:timers/promises';
import { isMainThread, Worker } from 'node:worker_threads';
import { createParticipant, presets, WaitSet } from 'weft-dds';
import { matchedPair, patience, reading, takeCount } from '../../support/domain.js';
import { matched, readerOn, reliable, seqs, writerOn } from '../../support/entities.js';
import { watchWorkers } from '../../support/workers.js';

const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
const codeOf = (promise) =>
  promise.then(
    () => 'resolved',
    ({ code }) => code,
  );

const workers = watchWorkers();

const scenarios = {
  /** Writes one sample as soon as it may, and leaves. */
  async publish({ unref, ...options }) {
    const participant = await createParticipant(options);
    const writer = await writerOn(participant, presets.lossless);
    if (unref) participant.unref();
    await writer.waitForReaders(1, patience);
    void writer.write(reading(1));
    return unref ? writer.waitForAcknowledgments() : participant.close();
  },

  async persistUnreferenced(options) {
    const participant = await createParticipant(options);
    const writer = await writerOn(participant, { ...presets.lossless, durability: 'persistent' });
    participant.unref();
    await writer.write(reading(1));
    await writer.waitForPersistence();
    return { safe: true };
  },

  async inThread(options) {
    const [code] = await once(
      new Worker(new URL(import.meta.url), { argv: ['publish', JSON.stringify(options)] }),
      'exit',
    );
    return { code };
  },

  /** Only the participant keeps the process alive until the timer fires. */
  async stayAlive(options) {
    const participant = await createParticipant(options);
    participant.unref().ref();
    await timer(100, undefined, { ref: false });
    participant.unref();
    return { stayed: true };
  },

  async blocked(options) {
    const lease = 700;
    const join = () => createParticipant({ ...options, discovery: { leaseDuration: lease } });
    const qos = { ...reliable, liveliness: { leaseDuration: lease } };
    const { writer, reader, publishing, subscribing } = await matchedPair(join, { qos });
    const manual = {
      ...reliable,
      deadline: lease,
      liveliness: { kind: 'manualByTopic', leaseDuration: lease },
    };
    const busy = [await writerOn(publishing, manual, 'busy'), await readerOn(subscribing, manual, 'busy')];
    await matched(...busy);
    await writer.write(reading(1));
    // A lease runs from its writer's creation, so it may have run out during a slow discovery.
    busy[0].getStatus('livelinessLost');
    for (const each of [reader, busy[1]])
      for (const name of ['livelinessChanged', 'subscriptionMatched']) each.getStatus(name);
    const events = [];
    subscribing.on(
      'livelinessChanged',
      ({ aliveCountChange }) => aliveCountChange < 0 && events.push('not alive'),
    );
    subscribing.on(
      'subscriptionMatched',
      ({ currentCountChange }) => currentCountChange < 0 && events.push('unmatched'),
    );
    subscribing.on('requestedDeadlineMissed', () => events.push('late'));
    publishing.on('livelinessLost', () => events.push('lost'));
    for (const end = performance.now() + 2.5 * lease; performance.now() < end; block(20))
      busy[0].tryWrite(reading(0));
    // Overdue timers go off within two turns, and a worker's answer comes after its news.
    await turn().then(() => turn());
    await Promise.all([publishing, subscribing].map((participant) => participant.counters()));
    await Promise.all([publishing, subscribing].map((participant) => participant.diagnose()));
    await turn();
    const report = { events: [...events], samples: seqs(reader.take()) };
    await Promise.all([publishing.close(), subscribing.close()]);
    return report;
  },

  async workerDies({ victim, ...options }) {
    const join = () => createParticipant({ ...options, log() {} });
    const qos = { ...presets.lossless, resourceLimits: { maxSamples: 8 } };
    const { writer, reader, publishing, subscribing } = await matchedPair(join, { qos });
    const idle = await readerOn(subscribing, undefined, 'idle');
    const heard = [];
    for (const entity of [publishing, writer, reader])
      entity.on('error', ({ message }) => heard.push(message));
    idle.statusCondition.enabledStatuses = ['sampleLost'];
    let blocked;
    for (let seq = 0; seq < 100; seq++) (blocked = writer.write(reading(seq))).catch(() => {});
    const waits = [
      blocked,
      writer.waitForAcknowledgments(),
      writer.waitForReaders(2),
      idle.waitForData(),
      idle[Symbol.asyncIterator]().next(),
      new WaitSet([idle.createReadCondition()]).wait(),
      new WaitSet([idle.statusCondition]).wait(),
      subscribing.findTopic('absent'),
    ].map(codeOf);
    await workers[victim].worker.terminate();
    const codes = await Promise.all([
      ...waits,
      codeOf(writerOn(await join().then((p) => p.unref()))),
      codeOf(publishing.diagnose()),
    ]);
    await Promise.all([publishing.close(), subscribing.close()]);
    return { codes, heard };
  },

  async workerThrows(options) {
    watchWorkers(`new BroadcastChannel('fault').onmessage = () => { throw new Error('A fault.'); }`);
    const reader = await readerOn(await createParticipant({ ...options, log() {} }));
    const faults = new BroadcastChannel('fault');
    faults.postMessage('now');
    faults.close();
    try {
      return { returned: reader.waitForDataSync() };
    } catch ({ message }) {
      return { message };
    }
  },

  /** With the protocol on this thread, one heap holds all that either end remembers of an instance. */
  async churn(options) {
    const qos = {
      ...reliable,
      durability: 'transientLocal',
      deadline: 600_000,
      reliability: presets.lossless.reliability,
      presentation: { coherentAccess: true },
    };
    const { writer, reader, publishing, subscribing } = await matchedPair(
      () => createParticipant({ ...options, workers: false }),
      { qos },
    );
    let count = 0;
    const used = async (rounds) => {
      for (let round = 0; round < rounds; round++) {
        for (let index = 0; index < 500; index++) {
          const sample = reading(0, `sensor ${count++}`);
          writer.publisher.beginCoherentChanges();
          await writer.write(sample);
          await writer.publisher.endCoherentChanges();
          await writer.unregister(sample);
        }
        await takeCount(reader, 1000);
      }
      await writer.waitForAcknowledgments(patience);
      globalThis.gc();
      // Compiled code is left out, since V8 adds to it whenever its compiler threads get a core.
      return getHeapSpaceStatistics()
        .filter(({ space_name }) => !/^(code|trusted)/.test(space_name))
        .reduce((sum, { space_used_size }) => sum + space_used_size, 0);
    };
    const [before, from] = [await used(10), count];
    const bytesPerInstance = ((await used(40)) - before) / (count - from);
    await Promise.all([publishing.close(), subscribing.close()]);
    return { bytesPerInstance };
  },
};

const [name, options] = process.argv.slice(2);
const report = await scenarios[name](JSON.parse(options));
// What would delay the exit: a timer that keeps the event loop going, and a worker that does not halt.
const timers = process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
if (isMainThread) {
  process.on('exit', () => {
    const unhalted = workers.filter(({ hasHalted }) => !hasHalted()).length;
    console.log(JSON.stringify({ ...report, timers, unhalted }));
  });
}
