// The handshake between one writer's links and one reader's, over a network that does its worst.
import assert from 'node:assert/strict';
import test from 'ava';
import fc from 'fast-check';
import { decodeLinkMessage, encodeLinkMessage } from '../../dist/src/negotiation/wire.js';
import { Presence } from '../../dist/src/actors/control/participant-segment.js';
import { ReaderLinks } from '../../dist/src/actors/control/reader-matches.js';
import { WriterLinks } from '../../dist/src/actors/control/writer-matches.js';
import { Phase, READER_SLOTS } from '../../dist/src/ring/slots.js';
import { presets } from '../../dist/src/qos/presets.js';
import { endpointQos, defaultQos, resolveQos } from '../../dist/src/qos/resolve.js';

const [WRITER, READER] = ['a'.repeat(24) + '00000102', 'b'.repeat(24) + '00000107'];
const turn = () => new Promise(setImmediate);
let ids = 0;

class Pair {
  inFlight = [];
  timers = new Set();
  /** What the handles have been told. */
  writerMatched = false;
  told = new Map();

  constructor(presence) {
    const endpoint = (guid, kind) => {
      const qos = endpointQos(kind, {}, resolveQos(kind, defaultQos(kind), presets.lossless));
      return { guid, kind, qos, token: 1, station: 0, capacity: 2 ** 14 };
    };
    const context = {
      presence,
      system: { send() {}, ask: async (_, name) => (name === 'addReader' ? 1 : 0) },
      peers: new Proxy(
        { bellOf: () => presence.bell.name, dialectOf: () => ({}) },
        { get: (known, name) => known[name] ?? (() => {}) },
      ),
      stationBell: () => ({ name: 'station' }),
      tell: (_, name, ...args) => this[name](...args),
      ring() {},
      warn() {},
      resumeWindow: 60_000,
      transmit: (message) => this.inFlight.push(message),
      nextId: () => ++ids,
    };
    this.writer = new WriterLinks(context, endpoint(WRITER, 'writer'));
    this.reader = new ReaderLinks(context, endpoint(READER, 'reader'));
    const announced = ({ endpoint, properties }) => ({ ...endpoint, weft: properties });
    this.writerFinds = () => this.writer.match(announced(this.reader));
    this.readerFinds = () => this.reader.match(announced(this.writer));
  }

  matched = () => (this.writerMatched = true);
  unmatched = () => (this.writerMatched = false);
  inbox() {}
  writerChanged() {}
  declined() {}
  finishing() {}
  mayResume() {}
  confirmed = (id) => (this.told.get(id).confirmed = true);
  linked = (id, _, { seat }) => {
    assert.ok(!this.told.has(id), 'linked twice');
    this.told.set(id, { seat });
  };
  unlinked = (id) => {
    assert.ok(!this.told.get(id).ended, 'unlinked twice');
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
      decodeLinkMessage(encodeLinkMessage(message, 1000), from, to),
    );
  };
  retry = () => [...this.timers].forEach((timer) => this.timers.delete(timer) && timer.fire());
  fallBack = () => {
    for (const [id, { seat, ended }] of this.told) if (seat && !ended) this.reader.fallBack(id, 1, 'Test.');
    this.fellBack = true;
  };

  /** What the reader's thread does once it has read a link to its end. */
  release = () => {
    for (const [id, link] of this.told) {
      if (link.seat)
        assert.notEqual(this.writer.ring.slots.phase(link.seat.claim), Phase.free, 'freed too soon');
      if (!link.ended) continue;
      this.reader.release(id);
      link.seat = undefined;
    }
  };
}

const actions = 'deliver deliver deliver deliver deliver lose double retry release fallBack'.split(' ');
const step = fc.record({
  action: fc.constantFrom(...actions, 'writerFinds', 'readerFinds', 'writerForgets', 'readerForgets'),
  index: fc.nat(4),
  pause: fc.boolean(),
});

test('whatever is lost, doubled, late or forgotten, both sides end with one link and agree on it', async (t) => {
  const presence = new Presence(undefined);
  const { setTimeout, clearTimeout } = globalThis;
  t.teardown(() => presence.close());
  const property = fc.asyncProperty(
    fc.array(step, { minLength: 5, maxLength: 60, size: 'max' }),
    async (script) => {
      const pair = new Pair(presence);
      globalThis.setTimeout = (fire) => {
        const timer = { fire, unref: () => timer };
        pair.timers.add(timer);
        return timer;
      };
      globalThis.clearTimeout = (timer) => pair.timers.delete(timer);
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
        if (transport === 'sharedMemory') assert.equal(slots.phase(open[0].seat.claim), Phase.active);
        let taken = 0;
        for (let index = READER_SLOTS.first; index < slots.inUse; index++)
          taken += Math.sign(slots.ticket(index) & 3);
        assert.equal(taken, open[0].seat ? 1 : 0);
      } finally {
        await pair.reader.close();
        await pair.writer.close();
        Object.assign(globalThis, { setTimeout, clearTimeout });
      }
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 300 * Number(process.env.WEFT_RUNS ?? 1) });
  t.pass();
});
