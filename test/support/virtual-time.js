// Participants on this thread, on a clock that moves only when the test says so. An outage of a minute takes no time.
import { setImmediate as turn } from 'node:timers/promises';
import { useClock } from '../../dist/src/core/clock.js';
import { createParticipant, t as types } from '../../dist/src/index.js';
import { claimDomain, patience } from './domain.js';

export * from '../../dist/src/index.js';

/** The `Reading` of domain.js, from the modules that the virtual clock drives. */
export const Reading = types.struct('test::Reading', {
  sensor: types.key(types.string(64)),
  seq: types.uint32,
  value: types.float64,
});

/** Turns of the event loop without a frame after which the actors are taken to be idle. */
const QUIET_TURNS = 4;
/** One clock serves the whole file, since timers outlive the participants of a test. */
const clock = {
  now: 1000,
  epoch: Date.UTC(2030, 0),
  timers: new Set(),
  wall: () => clock.epoch + clock.now,
  monotonic: () => clock.now,
  after(delay, callback) {
    const timer = { at: clock.now + Math.max(1, delay), callback };
    clock.timers.add(timer);
    return () => clock.timers.delete(timer);
  },
};
useClock(clock);

/** With 'udp', participants share a link in memory that can be cut. Tests that use one must be serial. */
export class World {
  log = [];
  /** May be set to a test of a frame, its sender and its receiver. */
  drops = () => false;
  #ends = new Map();
  #cuts = new Set();
  #participants = new Map();
  #frames = 0;
  #addresses = 0;

  static async open(t, transport = 'udp') {
    const world = new World();
    Object.assign(world, { transport, domainId: transport === 'udp' ? 0 : await claimDomain(t) });
    t.teardown(() => world.close());
    return world;
  }

  get wall() {
    return clock.wall();
  }

  /** Sets the wall clock forward or back. */
  stepWallClock(by) {
    clock.epoch += by;
  }

  #link(address) {
    return {
      address,
      maxDatagram: 8000,
      receiveBuffers: 100_000,
      open: (receive) => void this.#ends.set(address, receive),
      close: () => void this.#ends.delete(address),
      send: (frame) => {
        this.#frames++;
        for (const [other, receive] of this.#ends) {
          const isCut = this.#cuts.has(`${address}>${other}`);
          if (other !== address && !isCut && !this.drops(frame, address, other)) receive(frame);
        }
      },
    };
  }

  async join(options) {
    const address = ++this.#addresses;
    const way = this.transport === 'udp' ? { transport: this.#link(address) } : { workers: false };
    const log = ({ message }) => this.log.push(message);
    const participant = await createParticipant({ domainId: this.domainId, log, ...way, ...options });
    this.#participants.set(participant, address);
    return participant;
  }

  /** A writer and a reader in two participants, matched. `optionsOf` gets 1 for the writer's, then 2. */
  async pair({ qos, writerQos = qos, readerQos = qos }, optionsOf = () => ({})) {
    const [publishing, subscribing] = [await this.join(optionsOf(1)), await this.join(optionsOf(2))];
    const topicOf = (participant) => participant.createTopic('topic', Reading);
    const writer = await publishing.createWriter(topicOf(publishing), { qos: writerQos });
    const reader = await subscribing.createReader(topicOf(subscribing), { qos: readerQos });
    await this.until(() => writer.matchedSubscriptions.length + reader.matchedPublications.length === 2);
    return { writer, reader, publishing, subscribing };
  }

  /** Moves time until it has taken `count` samples, changes of state included. */
  async take(reader, count) {
    const samples = [];
    await this.until(() => samples.push(...reader.take({ maxSamples: count - samples.length })) === count);
    return samples;
  }

  /** Drops what one participant sends to another. */
  cut(from, to) {
    this.#cuts.add(`${this.#participants.get(from)}>${this.#participants.get(to)}`);
  }

  partition(one, other) {
    this.cut(one, other);
    this.cut(other, one);
  }

  heal() {
    this.#cuts.clear();
  }

  /** Lets all happen that needs no time. */
  async settle() {
    for (let quiet = 0; quiet < QUIET_TURNS; quiet++) {
      const before = this.#frames;
      await turn();
      if (this.#frames !== before) quiet = -1;
    }
  }

  /** Runs the timers that are due next, or else moves the clock to `limit`. */
  async #step(limit) {
    clock.now = Math.max(clock.now, Math.min(limit, ...Array.from(clock.timers, ({ at }) => at)));
    for (const timer of [...clock.timers])
      if (timer.at <= clock.now && clock.timers.delete(timer)) timer.callback();
    await this.settle();
  }

  async pass(duration) {
    await this.settle();
    for (const end = clock.now + duration; clock.now < end;) await this.#step(end);
  }

  /** Resolves to the first truthy result of `check`. Shared memory also needs real time, for its wake-ups. */
  async until(check, limit = 30_000) {
    const [end, realEnd] = [clock.now + limit, performance.now() + patience.timeout];
    for (await this.settle(); ; await this.#step(clock.now + (this.transport === 'udp' ? 50 : 0.1))) {
      const result = await check();
      if (result) return result;
      if (this.transport === 'udp' ? clock.now > end : performance.now() > realEnd)
        throw new Error(`Still false: ${check}`);
    }
  }

  /** Moves time until the promise has settled. */
  async during(promise) {
    let settled = false;
    promise.finally(() => (settled = true)).catch(() => {});
    // Closing has short waits on the real clock.
    while (!settled) await this.#step(clock.now + 1);
    return promise;
  }

  async close() {
    const open = [...this.#participants.keys()];
    this.#participants.clear();
    this.drops = () => false;
    this.heal();
    await this.during(Promise.all(open.map((participant) => participant.close({ timeout: 0 }))));
  }
}

/** Declares a serial test once for each transport. `body(t, world)` gets a `World`. */
export function inBothWorlds(test, title, body) {
  for (const transport of ['sharedMemory', 'udp'])
    test.serial(`${title} (${transport})`, async (t) => body(t, await World.open(t, transport)));
}
