// Plays one random history against Weft and against the model, and checks what each reader ends with.
import assert from 'node:assert/strict';
import { t as types } from '../support/virtual-time.js';
import { Model } from './model.js';

const Item = types.struct('test::Item', {
  id: types.key(types.uint32),
  seq: types.uint32,
  body: types.bytes(),
});
/** A sample with an empty body, and a key, as they are serialized. */
const [SAMPLE_BYTES, KEY_BYTES] = [20, 8];
const RING = 2 ** 14;
export const LEASE = 1000;

class Party {
  /** The samples with data, in the order taken; and by key, the state and value that they have left. */
  seqs = [];
  view = new Map();
  paused = false;
  /** Set while the model cannot promise that the writer keeps all that the reader lacks. */
  mayLose = false;
  /** The first change that it may lack because of an outage. */
  awayFrom = Infinity;

  take() {
    for (let samples; !this.paused && (samples = this.reader.take()).length > 0;) {
      for (const { data, info } of samples) {
        if (info.valid) this.seqs.push(data.seq);
        const seq = info.valid ? data.seq : this.view.get(data.id)?.seq;
        this.view.set(data.id, { seq, alive: info.instanceState === 'alive' });
      }
    }
  }
}

export class Run {
  parties = [];
  #closed = false;
  #isCut = false;

  constructor(world, setup) {
    Object.assign(this, { world, setup, model: new Model(setup) });
  }

  async play(actions) {
    const { reliable, keepAll, depth, durability, lifespan, maxSamples, maxBytes, resumeWindow } = this.setup;
    this.publishing = await this.world.join({ discovery: { leaseDuration: LEASE, resumeWindow } });
    const qos = {
      reliability: { kind: reliable ? 'reliable' : 'bestEffort', maxBlockingTime: 0 },
      history: keepAll ? 'keepAll' : { depth },
      resourceLimits: { maxSamples, maxBytes },
      durabilityService: { history: keepAll ? 'keepAll' : { depth } },
      durability,
      lifespan,
    };
    const topic = this.publishing.createTopic('items', Item);
    this.writer = await this.publishing.createWriter(topic, { qos, ringSize: RING });
    for (const action of actions) {
      if (!this.#closed) await this[action.do](action);
      if (action.rest) await this.#rest(action.rest);
    }
    await this.heal();
    for (const party of this.parties) party.paused = false;
    await this.#converge();
  }

  #take() {
    for (const party of this.parties) party.take();
  }

  async #rest(duration) {
    this.#take();
    await this.world.pass(duration);
    this.#take();
    if (!this.#isCut) return;
    this.cutFor += duration;
    if (this.cutFor <= this.setup.resumeWindow) return;
    for (const party of this.parties) if (party.away) party.mayLose = party.mayBeForgotten = true;
  }

  #added(kind, key, size) {
    this.model.add(kind, key, size, this.world.wall);
    for (const party of this.parties) party.mayLose ||= party.away && !this.model.fitsFrom(party.awayFrom);
  }

  /** A burst that no reader can follow, since it never lets the event loop turn. */
  write({ key, keys, count, words }) {
    const { model, writer } = this;
    const size = SAMPLE_BYTES + 4 * words;
    for (let index = 0; index < count; index++) {
      const id = key + (index % keys);
      const refuses = model.refuses(id, size, this.world.wall);
      try {
        if (!writer.tryWrite({ id, seq: model.lastSeq + 1, body: new Uint8Array(4 * words) })) return;
      } catch (error) {
        assert.ok(error.code === 'OUT_OF_RESOURCES' && refuses, error);
        continue;
      }
      assert.ok(!refuses || model.lifespan !== Infinity, 'a sample was taken that does not fit');
      this.#added('write', id, size);
    }
  }

  /** `maxBlockingTime` is 0, so a call that finds no room has failed by the time that it returns. */
  #change(kind, id) {
    if (!this.model.instances().has(id)) return;
    const { sent } = this.writer.counters();
    this.writer[kind]({ id }).catch(() => {});
    if (this.writer.counters().sent > sent) this.#added(kind, id, KEY_BYTES);
  }

  dispose({ key, keys }) {
    for (let id = key; id < key + keys; id += 2) this.#change('dispose', id);
  }

  unregister({ key, keys }) {
    for (let id = key; id < key + keys; id += 2) this.#change('unregister', id);
  }

  /** Keys that come and go. */
  churn({ count, words }) {
    for (let index = 0; index < count; index++) {
      const key = 1000 + this.model.lastSeq;
      this.write({ key, keys: 1, count: 1, words });
      this.#change('unregister', key);
    }
  }

  async join({ reliable, durable, keepAll, busy, limit }) {
    const { model, world, writer } = this;
    if (this.parties.length >= 3) return;
    const party = Object.assign(new Party(), { reliable: reliable && this.setup.reliable, keepAll });
    party.durable = durable && model.durable;
    party.participant = await world.join({ discovery: { leaseDuration: LEASE } });
    const qos = {
      reliability: party.reliable ? 'reliable' : 'bestEffort',
      durability: party.durable ? 'transientLocal' : 'volatile',
      history: keepAll ? 'keepAll' : { depth: 1 },
      resourceLimits: keepAll && party.reliable ? { [limit]: 5 } : {},
    };
    const [history, alive] = [model.history(world.wall), model.alive()];
    party.cameAt = model.lastSeq;
    party.reader = await party.participant.createReader(party.participant.createTopic('items', Item), {
      qos,
      ringSize: party.reliable ? RING : undefined,
    });
    this.parties.push(party);
    await world.until(() => {
      if (busy && model.lastSeq < party.cameAt + 200) this.write({ key: 0, keys: 3, count: 7, words: 25 });
      party.take();
      const { guid, matchedPublications } = party.reader;
      return writer.matchedSubscriptions.includes(guid) && matchedPublications.includes(writer.guid);
    });
    party.matchedAt = model.lastSeq;
    if (busy || !party.durable || !party.reliable) return;
    let done = false;
    party.reader.waitForHistoricalData().then(() => (done = true), Boolean);
    await world.until(() => (party.take(), done));
    party.take();
    const written = history.filter(({ kind }) => kind === 'write');
    const known = new Set([...written, ...alive].map(({ key }) => key));
    for (const key of party.view.keys())
      assert.ok(!party.view.get(key).alive || known.has(key), `deleted key ${key} is back`);
    if (!keepAll || !model.fitsFrom(1)) return;
    const [least, most] = [written.filter((change) => model.lasts(change, world.wall)), written];
    assert.ok(
      least.every(({ seq }) => party.seqs.includes(seq)),
      'history is missing',
    );
    assert.ok(
      party.seqs.every((seq) => most.some((change) => change.seq === seq)),
      'that is not history',
    );
  }

  async leave({ who }) {
    const party = this.parties[who % this.parties.length];
    if (!party || party.away) return;
    this.parties.splice(this.parties.indexOf(party), 1);
    await this.world.during(party.participant.close());
  }

  pause({ who }) {
    const party = this.parties[who % this.parties.length];
    if (party?.keepAll && party.reliable) party.paused = !party.paused;
  }

  async outage({ who, directions }) {
    const party = this.parties[who % this.parties.length];
    if (!party || this.world.transport !== 'udp') return;
    if (directions & 1) this.world.cut(this.publishing, party.participant);
    if (directions & 2) this.world.cut(party.participant, this.publishing);
    if (!this.#isCut) this.cutFor = 0;
    this.#isCut = party.away = party.wasAway = true;
    party.awayFrom = Math.min(party.awayFrom, party.cameAt + 1);
    party.mayLose ||= !this.model.fitsFrom(party.awayFrom);
  }

  async heal() {
    if (!this.#isCut) return;
    this.world.heal();
    await this.#rest(3 * LEASE);
    this.#isCut = false;
    for (const party of this.parties) party.away = false;
  }

  async close() {
    const before = this.model.lastSeq;
    const closing = this.writer.close({ timeout: 0 });
    const { unacknowledged } = await this.world.during(closing);
    this.#closed = true;
    // Closing unregisters, at most, each instance.
    this.farewells = this.model.instances().size;
    for (const party of this.parties) {
      const report = unacknowledged.find(({ reader }) => reader === party.reader.guid);
      party.mayLose ||= report !== undefined;
      if (report) assert.ok(report.samples > 0 && report.samples <= before);
    }
  }

  /** Waits until every check holds. The last failure is the error. */
  async #converge() {
    let failure;
    const holds = async () => {
      this.#take();
      try {
        for (const party of this.parties) this.#check(party, (await party.participant.counters()).readers[0]);
        return true;
      } catch (error) {
        failure = error;
        return false;
      }
    };
    // They must also still hold after some time: more may be on its way.
    for (let round = 0; round < 3; round++) {
      await this.world.until(holds, 10 * LEASE).catch(() => Promise.reject(failure));
      await this.world.pass(LEASE);
      if (await holds()) return;
    }
    throw failure;
  }

  #check(party, { lost, dropped }) {
    const { model, world } = this;
    const { seqs, view } = party;
    // Between the durability service's part and the writer's, only each key keeps its order.
    const last = new Map();
    for (const seq of party.keepAll ? seqs : []) {
      const stream = model.outlives ? model.changes[seq - 1].key : 0;
      assert.ok(seq > (last.get(stream) ?? 0), `${seq} came after ${last.get(stream)}`);
      last.set(stream, seq);
    }
    if (!party.reliable) return;

    const alive = this.#closed ? [] : model.alive();
    for (const [key, state] of view)
      assert.ok(!state.alive || alive.some((change) => change.key === key), `deleted key ${key} is alive`);
    for (const { key, seq } of party.durable && !this.#closed ? model.view(world.wall) : [])
      assert.deepEqual({ key, ...view.get(key) }, { key, seq, alive: true });
    if (!party.keepAll) return;

    const taken = new Set(seqs);
    const missingAfter = (seq) =>
      model.changes.slice(seq).filter((change) => change.kind === 'write' && !taken.has(change.seq));
    const missing = missingAfter(party.matchedAt).length;
    assert.ok(lost + dropped.expired >= missing, `${missing} are missing, and ${lost} are counted as lost`);
    const since = party.durable ? 0 : party.cameAt;
    const ends =
      model.changes.slice(since).filter(({ kind }) => kind !== 'write').length + (this.farewells ?? 0);
    // The durability service makes up for what a closed writer owed, after that has been counted.
    if (!(model.outlives && this.#closed))
      assert.ok(
        lost <= missingAfter(since).length + ends,
        `${lost} are counted as lost, and fewer are missing`,
      );
    if (!model.keepAll || model.lifespan !== Infinity) return;
    if (!party.mayLose) assert.equal(missing, 0, 'a sample that fits the limits is lost');
    if (missing > 0 && !party.mayBeForgotten)
      assert.ok(
        world.log.some((text) => /gave up \d+|closed before/.test(text)),
        'no warning',
      );
    if (!model.outlives || !party.durable || party.wasAway || this.#closed) return;
    for (const { seq, kind } of [...model.instances().values()].flat())
      assert.ok(kind !== 'write' || taken.has(seq), `there is a hole at ${seq}`);
  }
}
