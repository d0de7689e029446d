import assert from 'node:assert/strict';
import fs from 'node:fs';
import test from 'ava';
import fc from 'fast-check';
import {
  Cell,
  channelSize,
  MIN_CAPACITY,
  recordSize,
  RING,
  SlotCell,
  SlotWord,
  Word,
} from '../../dist/src/ring/layout.js';
import { OWN_SLOTS, Phase, READER_SLOTS, slotCell, slotWord } from '../../dist/src/ring/slots.js';
import { DdsError } from '../../dist/src/core/errors.js';
import { interrupted, Rig } from './rig.js';

const kinds = fc.record({ waits: fc.boolean(), durable: fc.boolean() });
const length = fc.oneof(
  fc.nat(200),
  fc.integer({ min: 1500, max: 2100 }),
  fc.constantFrom(3000, 3000, 3000, 5000, 140_000),
);
const write = fc.record({
  do: fc.constant('write'),
  key: fc.nat(30),
  length,
  times: fc.constantFrom(1, 3, 12),
});
const consume = fc.record({
  do: fc.constantFrom(
    'read',
    'read',
    'read',
    'step',
    'step',
    'step',
    'lone',
    'drain',
    'drain',
    'sleep',
    'release',
    'join',
    'leave',
  ),
  who: fc.nat(3),
  limit: fc.constantFrom(0, 1, 5, Infinity),
  flag: fc.boolean(),
});
const at = fc.oneof(fc.nat(8), fc.nat(60));
/** A step of one side, and the steps of the other that land in the middle of it. */
const step = fc.oneof(
  fc.record({ main: write, at, others: fc.array(consume, { maxLength: 3 }) }),
  fc.record({ main: consume, at, others: fc.array(write, { maxLength: 3 }) }),
);
const steps = fc.array(step, { minLength: 10, maxLength: 50 });

function perform(rig, action) {
  if (action.do === 'write') {
    for (let time = 0; time < action.times; time++) {
      rig.producerSleeps = false;
      if (rig.write(action.key + time, action.length)) continue;
      assert.ok(rig.waits, 'a keep-last producer waited');
      rig.notified.delete(0);
      return void (rig.producerSleeps = rig.producer.sleep(true, Infinity));
    }
    return;
  }
  const reader = rig.readers[action.who % rig.readers.length];
  if (action.do === 'join') rig.join(action.flag);
  else if (reader && action.do === 'read') rig.read(reader, action.limit, action.flag);
  else if (reader) rig[action.do](reader);
}

function play(rig, script) {
  for (const { main, at, others } of script) {
    interrupted(
      () => perform(rig, main),
      (now) => now === at && others.forEach((other) => perform(rig, other)),
    );
    if (rig.damaged) continue;
    for (const { asleep, endpointIndex, consumer } of rig.readers)
      assert.ok(
        !asleep || rig.notified.has(endpointIndex) || !consumer.cursor.pending,
        'a consumer slept through a record',
      );
    if (rig.producerSleeps && !rig.notified.has(0))
      assert.ok(rig.producer.sleep(true, Infinity), 'the producer slept through room');
  }
}

function withRig(kind, body) {
  const rig = new Rig(kind);
  try {
    rig.join(true);
    rig.join(false);
    body(rig);
  } finally {
    rig.close();
  }
}

function holds(t, numRuns, ...property) {
  fc.assert(fc.property(...property), {
    seed: 3,
    numRuns: Math.ceil(numRuns * Number(process.env.WEFT_RUNS ?? 1)),
  });
  t.pass();
}

test('under any interleaving, records are whole and in order, and nobody oversleeps', (t) => {
  holds(t, 150, kinds, steps, (kind, script) =>
    withRig(kind, (rig) => {
      play(rig, script);
      rig.settle();
    }),
  );
});

test('what a producer had published survives its death after any step', (t) => {
  const dead = new Error('killed');
  holds(t, 100, kinds, steps, write, at, (kind, script, last, when) =>
    withRig(kind, (rig) => {
      play(rig, script);
      try {
        interrupted(
          () => perform(rig, { ...last, times: 100 }),
          (now) => assert.ok(now < when, dead),
        );
      } catch (error) {
        if (error !== dead) throw error;
      }
      rig.settle();
    }),
  );
});

/** Writes lone records, which all read at once, until the next one will start the ring over. */
function toEndOfLap(rig) {
  rig.pause = 1;
  const startsOver = () => {
    const { layout } = rig.producer;
    rig.write(0, 128);
    for (const reader of rig.readers) rig.drain(reader);
    return layout.headAfter(layout.tail) - layout.tail === recordSize(128);
  };
  while (!startsOver());
  for (let count = 0; count < 16; count++) assert.ok(!startsOver());
}

test('a ring starts over under any interleaving, and whenever its producer dies', (t) => {
  const dead = new Error('killed');
  const lap = fc.array(step, { minLength: 1, maxLength: 4 });
  holds(t, 300, fc.boolean(), fc.array(lap, { maxLength: 4 }), fc.nat(20), (waits, laps, when) =>
    withRig({ waits, durable: false }, (rig) => {
      for (const script of laps) {
        toEndOfLap(rig);
        play(rig, script);
        rig.settle();
        rig.producerSleeps = false;
      }
      toEndOfLap(rig);
      const kill = (now) => assert.ok(now < when, dead);
      try {
        interrupted(() => rig.write(0, 8), kill);
      } catch (error) {
        if (error !== dead) throw error;
      }
      rig.settle();
      for (const { consumer } of rig.readers) assert.ok(consumer.sleep(), 'a consumer cannot sleep');
    }),
  );
});

test('lone records keep to the first pages of the ring, and each can be taken by itself', (t) => {
  withRig({ waits: false, durable: false }, (rig) => {
    rig.pause = 1;
    for (let count = 0; count < 1000; count++) {
      rig.write(0, 32);
      for (const reader of rig.readers) assert.ok(rig.lone(reader));
    }
    t.true(new Uint8Array(rig.channel.buffer, RING + 4096, MIN_CAPACITY - 4096).every((byte) => byte === 0));
    rig.settle();
  });
});

test('a ring does not start over while it has what someone may still read', (t) => {
  const lags = (rig) => rig.readers[1];
  const isEvicted = (rig) => (rig.slots.evict(rig.readers[1].claim), rig.readers[1]);
  for (const behind of [lags, isEvicted]) {
    withRig({ waits: false, durable: false }, (rig) => {
      rig.pause = 1;
      for (let count = 0; count < 10; count++) rig.write(0, 32);
      const reader = behind(rig);
      for (let count = 0; count < 100; count++) {
        rig.drain(rig.readers[0]);
        rig.write(0, 32);
      }
      t.false(rig.lone(reader));
      rig.drain(reader);
      t.deepEqual([reader.got, reader.consumer.cursor.skipped], [behind === lags ? 110 : 10, 0]);
    });
  }
});

test('garbage in any field gives an error or does no harm', (t) => {
  const words = [
    ...Object.values(Word),
    ...Object.values(Cell).flatMap((cell) => [2 * cell, 2 * cell + 1]),
    ...Array.from({ length: 32 }, (_, word) => slotWord(READER_SLOTS.first, word)),
    ...Array.from({ length: 12 }, (_, word) => slotWord(64, word)),
  ];
  const word = fc.oneof(
    fc.constantFrom(...words),
    fc.integer({ min: RING / 4, max: channelSize(MIN_CAPACITY) / 4 }),
  );
  const garbage = fc.record({
    word,
    count: fc.constantFrom(1, 1, 2, 500),
    value: fc.oneof(fc.integer(), fc.nat(64)),
  });
  holds(t, 200, kinds, steps, garbage, steps, (kind, before, { word, count, value }, after) =>
    withRig(kind, (rig) => {
      play(rig, before.slice(0, 15));
      rig.damaged = true;
      new Int32Array(rig.channel.buffer).fill(value, word, word + count);
      try {
        play(rig, after.slice(0, 15));
        for (let round = 0; round < 3; round++) for (const reader of rig.readers) rig.drain(reader);
        assert.ok(rig.write(0, 2000), 'the producer waits for nobody');
      } catch (error) {
        if (!(error instanceof DdsError)) throw error;
      }
      assert.ok(fs.fstatSync(rig.segment.fd).blocks * 512 < 2 ** 28);
    }),
  );
});

test('a batch that is read in steps stays whole while the producer laps it', (t) => {
  withRig({ waits: false, durable: false }, (rig) => {
    const [reader] = rig.readers;
    for (let key = 0; key < 10; key++) rig.write(key, 100);
    rig.step(reader);
    for (let count = 0; count < 500; count++) rig.write(10, 100);
    for (let count = 0; count < 9; count++) rig.step(reader);
    t.is(reader.last, 10);
    t.is(rig.slots.acknowledged(reader.claim.index), 10);
    rig.settle();
  });
});

test('a consumer that reads in steps passes what was written before it joined in one go', (t) => {
  withRig({ waits: true, durable: false }, (rig) => {
    for (let count = 0; count < 20; count++) rig.write(0, 8);
    rig.join(true);
    rig.write(0, 8);
    rig.step(rig.readers[2]);
    t.is(rig.readers[2].got, 1);
  });
});

test('positions pass 2^32 in the first lap', (t) => {
  withRig({ waits: true, durable: false }, (rig) => {
    t.true(rig.producer.layout.tail < 2 ** 32);
    for (let count = 0; count < 300; count++) {
      assert.ok(rig.write(0, 100));
      rig.drain(rig.readers[0]);
    }
    t.true(rig.producer.layout.tail > 2 ** 32);
    rig.settle();
  });
});

test("a forwarder's claim never hides the slot that a reader claims at the same time", (t) => {
  for (let when = 0; when < 8; when++) {
    const rig = new Rig({ waits: true, durable: false });
    interrupted(
      () => rig.slots.claim({ name: 'forwarder', endpointIndex: 1 }, true, OWN_SLOTS),
      (now) => now === when && rig.join(true),
    );
    t.true(rig.readers.every(({ claim }) => claim.index < rig.slots.inUse));
    rig.close();
  }
});

test("a forwarder in a reader's slot is not taken for a dead reader", (t) => {
  withRig({ waits: true, durable: false }, ({ slots, readers }) => {
    const forwarder = slots.claim({ name: 'forwarder', endpointIndex: 1 }, true, {
      ...READER_SLOTS,
      own: true,
    });
    slots.freeDead(() => true);
    t.deepEqual([slots.phase(forwarder), slots.phase(readers[0].claim)], [Phase.claimed, Phase.free]);
  });
});

test('a consumer restores its overwritten progress, and notices a false eviction', (t) => {
  withRig({ waits: true, durable: false }, (rig) => {
    const [reader] = rig.readers;
    const { layout } = rig.producer;
    while (rig.write(0, 1000));
    rig.drain(reader);
    layout.store(slotCell(reader.claim.index, SlotCell.consumed), -5);
    t.false(rig.write(0, 2000));
    rig.read(reader);
    t.true(rig.write(0, 2000));
    layout.words[slotWord(reader.claim.index, SlotWord.ticket)] |= Phase.evicted;
    t.throws(() => rig.read(reader), { message: /damaged/ });
  });
});
