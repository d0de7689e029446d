// The handshake between one writer's matches and one reader's, over a network that does its worst.
import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { useClock } from '../../../dist/src/core/clock.js';
import { decodeNegotiation, encodeNegotiation } from '../../../dist/src/negotiation/wire.js';
import { ParticipantSegment } from '../../../dist/src/actors/control/participant-segment.js';
import { ReaderMatches } from '../../../dist/src/actors/control/reader-matches.js';
import { WriterMatches } from '../../../dist/src/actors/control/writer-matches.js';
import { MAX_CONSUMERS } from '../../../dist/src/ring/layout.js';
import { Phase, READER_SLOTS } from '../../../dist/src/ring/slots.js';
import { presets } from '../../../dist/src/qos/presets.js';
import { endpointQos, defaultQos, resolveQos } from '../../../dist/src/qos/resolve.js';

const [WRITER, READER] = ['a'.repeat(24) + '00000102', 'b'.repeat(24) + '00000107'];
const turn = () => new Promise(setImmediate);
let ids = 0;

class Pair {
  inFlight = [];
  timers = new Set();
  /** What the handles have been told. */
  writerMatched = false;
  told = new Map();

  constructor(ownSegment) {
    const endpoint = (guid, kind) => {
      const qos = endpointQos(kind, {}, resolveQos(kind, defaultQos(kind), presets.lossless));
      return { guid, kind, qos, endpointIndex: 1, dataTransport: 0, capacity: 2 ** 14 };
    };
    const context = {
      ownSegment,
      system: { send() {}, ask: async (_, name) => (name === 'addReader' ? 1 : 0) },
      peers: new Proxy(
        { notifierOf: () => ownSegment.notifier.name, dialectOf: () => ({}), narrowedTo: () => Infinity },
        { get: (known, name) => known[name] ?? (() => {}) },
      ),
      dataTransportNotifier: () => ({ name: 'dataTransport' }),
      tell: (_, name, ...args) => this[name](...args),
      notify() {},
      warn() {},
      resumeWindow: 60_000,
      transmit: (message) => this.inFlight.push(message),
      nextId: () => ++ids,
    };
    this.writer = new WriterMatches(context, endpoint(WRITER, 'writer'));
    this.reader = new ReaderMatches(context, endpoint(READER, 'reader'));
    const announced = ({ endpoint, properties }) => ({ ...endpoint, weft: properties });
    this.writerFinds = () => this.writer.found(announced(this.reader));
    this.readerFinds = () => this.reader.found(announced(this.writer));
  }

  matched = () => (this.writerMatched = true);
  unmatched = () => (this.writerMatched = false);
  inbox() {}
  writerChanged() {}
  declined() {}
  finishing() {}
  mayResume() {}
  confirmed = (id) => (this.told.get(id).confirmed = true);
  matchStarted = (id, _, { slotHandle }) => {
    assert.ok(!this.told.has(id), 'started twice');
    this.told.set(id, { slotHandle });
  };
  matchEnded = (id) => {
    assert.ok(!this.told.get(id).ended, 'ended twice');
    this.told.get(id).ended = true;
  };

  writerForgets = () => this.writer.gone(READER, { reason: 'leaseExpired' });
  readerForgets = () => this.reader.gone(WRITER, { reason: 'leaseExpired' });
  lose = (index) => this.inFlight.splice(index % this.inFlight.length, 1)[0];
  double = (index) =>
    this.inFlight.length > 0 && this.inFlight.push(this.inFlight[index % this.inFlight.length]);
  deliver = (index) => {
    const message = this.lose(index);
    if (!message) return;
    const toReader = message.type === 'invite' || message.type === 'accept';
    const [from, to] = (toReader ? [WRITER, READER] : [READER, WRITER]).map((guid) => guid.slice(0, 24));
    this[toReader ? 'reader' : 'writer'].receive(
      decodeNegotiation(encodeNegotiation(message, 1000), from, to, MAX_CONSUMERS),
    );
  };
  retry = () => [...this.timers].forEach((timer) => this.timers.delete(timer) && timer.fire());
  fallBack = () => {
    for (const [id, { slotHandle, ended }] of this.told)
      if (slotHandle && !ended) this.reader.fallBack(id, 1, 'Test.');
    this.fellBack = true;
  };

  /** What the reader's thread does once it has read a match to its end. */
  release = () => {
    for (const [id, match] of this.told) {
      if (match.slotHandle)
        assert.notEqual(this.writer.ring.slots.phase(match.slotHandle.claim), Phase.free, 'freed too soon');
      if (!match.ended) continue;
      this.reader.release(id);
      match.slotHandle = undefined;
    }
  };
}

const actions = 'deliver deliver deliver deliver deliver lose double retry release fallBack'.split(' ');
const step = fc.record({
  action: fc.constantFrom(...actions, 'writerFinds', 'readerFinds', 'writerForgets', 'readerForgets'),
  index: fc.nat(4),
  pause: fc.boolean(),
});

test('whatever is lost, doubled, late or forgotten, both sides end with one match and agree on it', async (t) => {
  const ownSegment = new ParticipantSegment(undefined);
  t.teardown(() => ownSegment.close());
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 5, maxLength: 60, size: 'max' }),
    async (script) => {
      const pair = new Pair(ownSegment);
      let now = 0;
      useClock({
        wall: () => now,
        monotonic: () => now,
        after(delay, callback) {
          const at = now + delay;
          const timer = {
            fire() {
              now = Math.max(now, at);
              callback();
            },
          };
          pair.timers.add(timer);
          return () => pair.timers.delete(timer);
        },
      });
      try {
        pair.writerFinds();
        pair.readerFinds();
        for (const { action, index, pause } of script) {
          pair[action](index);
          if (pause) await turn();
        }
        pair.writerFinds();
        pair.readerFinds();
        for (let round = 0; pair.timers.size + pair.inFlight.length > 0 || round < 2; round++) {
          assert.ok(round < 20, 'it never settles');
          pair.retry();
          for (let count = pair.inFlight.length; count > 0; count--) pair.deliver(0);
          await turn();
        }
        pair.release();
        const open = [...pair.told.values()].filter(({ ended }) => !ended);
        const { transport } = pair.writer.paths().get(READER);
        assert.ok(pair.writerMatched && open.length === 1 && open[0].confirmed, 'no match');
        assert.equal(pair.reader.paths().get(WRITER).transport, transport);
        if (!pair.fellBack) assert.equal(transport, 'sharedMemory');
        const { slots } = pair.writer.ring;
        if (transport === 'sharedMemory') assert.equal(slots.phase(open[0].slotHandle.claim), Phase.active);
        let taken = 0;
        for (let index = READER_SLOTS.first; index < slots.inUse; index++)
          taken += Math.sign(slots.ticket(index) & 3);
        assert.equal(taken, open[0].slotHandle ? 1 : 0);
      } finally {
        await pair.reader.close();
        await pair.writer.close();
        useClock(undefined);
      }
    },
  );
  await fc.assert(property, {
    seed: 5,
    includeErrorInReport: true,
    numRuns: 300 * Number(process.env.WEFT_RUNS ?? 1),
  });
  t.pass();
});
