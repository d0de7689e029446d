// One producer and its consumers in one thread, with a model of what each consumer is owed.
//
// The two sides meet only through `Atomics`. `interrupted` runs one side between any two of the other's
// atomic steps, so a test can choose interleavings, and kills, that real threads meet once in a billion.
import assert from 'node:assert/strict';
import { Budget } from '../../dist/src/ring/budget.js';
import { Consumer } from '../../dist/src/ring/consumer.js';
import { Outcome } from '../../dist/src/ring/cursor.js';
import { channelSize, Layout, MIN_CAPACITY } from '../../dist/src/ring/layout.js';
import { Producer } from '../../dist/src/ring/producer.js';
import { READER_SLOTS, SlotTable } from '../../dist/src/ring/slots.js';
import { HistoryRule } from '../../dist/src/history/rule.js';
import { Segment } from '../../dist/src/shm/segment.js';
import { seededRandom } from '../support/simulated-network.js';

const STEPS = ['load', 'store', 'add', 'and', 'or', 'compareExchange'];
const real = Object.fromEntries(STEPS.map((name) => [name, Atomics[name]]));

/** Runs `body`, and `interruption(step)` before each of its atomic steps. */
export function interrupted(body, interruption) {
  let step = 0;
  let inside = false;
  for (const name of STEPS) {
    Atomics[name] = (...args) => {
      if (!inside) {
        inside = true;
        try {
          interruption(step++);
        } finally {
          inside = false;
        }
      }
      return real[name](...args);
    };
  }
  try {
    return body();
  } finally {
    Object.assign(Atomics, real);
  }
}

const random = seededRandom(1);
/** Each payload is a view of this that starts at its sequence number, so that none costs an allocation. */
const noise = Buffer.alloc(2 ** 18).map(() => 256 * random());
const payloadOf = (seq, length) => noise.subarray(seq, seq + length);
let rigs = 0;

export class Rig {
  /** What was published, by sequence number, and the newest of each key. */
  written = [undefined];
  newest = new Map();
  readers = [];
  /** The milliseconds between the records' timestamps. */
  pause = 0;
  notified = new Set();
  #counts = new Map();
  #endpointIndexes = 0;
  #notifiers = { notify: ({ endpointIndex }) => this.notified.add(endpointIndex) };

  /** A keep-all channel if it `waits`, and else a keep-last one of depth 1. Its file has no name. */
  constructor({ waits, durable }) {
    const name = `test-${process.pid}-ring-${rigs++}`;
    const segment = (this.segment = Segment.create(name, channelSize(MIN_CAPACITY)));
    Segment.delete(name);
    Object.assign(this, { waits, durable });
    this.channel = { name, buffer: segment.buffer, file: { fd: segment.fd, size: segment.fileSize } };
    this.slots = new SlotTable(
      Layout.format(segment.buffer, MIN_CAPACITY, { name: 'producer', endpointIndex: 0 }),
    );
    const limits = { keepAll: waits, depth: waits ? Infinity : 1, maxSamples: Infinity, maxBytes: Infinity };
    const instance = (key) => ({ count: this.#counts.get(key), registered: true });
    this.producer = new Producer(this.channel, {
      waits,
      retention: { rule: new HistoryRule({ ...limits, durable }), instance, gaveUp: assert.fail },
      notifiers: this.#notifiers,
      regions: { post() {} },
      budget: Budget.of(Infinity),
    });
  }

  /** `false` when there is no room. */
  write(key, length) {
    const seq = this.producer.seq + 1;
    const origin = (this.#counts.get(key) ?? 0) + 1;
    this.written[seq] = { key, length };
    const payload = { bytes: payloadOf(seq, length), start: 0, end: length };
    if (!this.producer.publish(payload, 0, this.pause * seq, key, origin)) return false;
    this.#counts.set(key, origin);
    this.newest.set(key, seq);
    return true;
  }

  join(reliable) {
    const endpointIndex = ++this.#endpointIndexes;
    const claim = this.slots.claim({ name: 'reader', endpointIndex }, reliable, READER_SLOTS);
    const late = reliable && this.durable;
    const start = claim && this.slots.admit(claim, late ? 1 : undefined);
    if (!start) return;
    const slotHandle = { channel: this.channel, claim, start, reliable };
    const options = { notifiers: this.#notifiers, regions: { find() {} }, acknowledges: true };
    const consumer = new Consumer(slotHandle, options);
    this.readers.push({
      consumer,
      endpointIndex,
      ...slotHandle,
      last: start.seq - 1,
      got: 0,
      newest: new Map(),
      held: [],
    });
  }

  #check(seq, bytes) {
    if (!this.damaged) assert.ok(payloadOf(seq, this.written[seq].length).equals(bytes), `${seq} is torn`);
  }

  /** Reads one batch, accepts up to `limit` records of it, and with `hold` keeps their chunks pinned. */
  read(reader, limit = Infinity, hold = false) {
    return reader.consumer.read(this.#sink(reader, limit, hold));
  }

  /** Takes the next record of the last batch, or else starts a batch that is read in steps. */
  step(reader) {
    const sink = this.#sink(reader, Infinity, false);
    if (!reader.consumer.step({ take: sink.accept })) reader.consumer.read(sink, true);
  }

  /** Takes a record if it is the only one. Returns whether it did. */
  lone(reader) {
    const taken = reader.consumer.takeLone({ take: this.#sink(reader, Infinity, false).accept });
    reader.consumer.settle();
    return taken === true;
  }

  #sink(reader, limit, hold) {
    const { consumer } = reader;
    reader.asleep = false;
    return {
      accept: ({ seq, source, memory, start, end, chunk }) => {
        if (limit-- <= 0) return false;
        const bytes = memory.bytes.subarray(start, end);
        this.#check(seq, bytes);
        assert.ok(seq > reader.last, `${seq} came after ${reader.last}`);
        if (this.waits && reader.reliable && !this.damaged) assert.equal(seq, reader.last + 1);
        reader.last = seq;
        reader.newest.set(source, seq);
        if (seq > reader.start.joinedAt) reader.got++;
        if (hold && chunk >= 0 && reader.held.length < 16) {
          consumer.pins.pin(chunk);
          reader.held.push({ seq, chunk, bytes });
        }
        return true;
      },
    };
  }

  release(reader) {
    for (const { seq, chunk, bytes } of reader.held.splice(0)) {
      this.#check(seq, bytes);
      reader.consumer.pins.unpin(chunk);
    }
  }

  sleep(reader) {
    this.notified.delete(reader.endpointIndex);
    reader.asleep = reader.consumer.sleep();
  }

  drain(reader) {
    for (let batches = 0; this.read(reader) !== Outcome.empty; batches++) assert.ok(batches < 1e4, 'endless');
  }

  leave(reader) {
    this.release(reader);
    reader.consumer.close();
    this.slots.free(reader.claim);
    this.readers.splice(this.readers.indexOf(reader), 1);
    // The control worker does this when it unmatches the reader.
    this.notified.add(0);
  }

  /** Checks, after reading to the end, that each reader got what it is owed and counted the rest. */
  settle() {
    for (const reader of this.readers) {
      this.drain(reader);
      this.release(reader);
      const { start, consumer, last } = reader;
      assert.ok(last >= Math.max(0, ...this.newest.values()) || last === start.seq - 1, 'it stopped short');
      assert.equal(reader.got + consumer.cursor.skipped, Math.max(0, last - start.joinedAt));
      for (const [key, seq] of reader.reliable ? this.newest : []) {
        if (seq >= start.seq) assert.ok(reader.newest.get(key) >= seq, `key ${key} lacks ${seq}`);
      }
    }
  }

  close() {
    for (const { consumer } of this.readers) consumer.close();
    this.producer.close();
    this.segment.detach();
  }
}
