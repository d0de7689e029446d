// A seeded network with a virtual clock, for state machines that have `receive(datagram, source, now)` and
// `flush(now)`. Nothing here sleeps, and a seed repeats a run exactly.

/** A generator of numbers in [0, 1). */
export function seededRandom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

const keyOf = ({ address, port }) => `${address}:${port}`;

export class SimulatedNetwork {
  now = 0;
  /** Called with `{ bytes, from, to, at }` for each datagram sent. Returning `false` drops it. */
  tap = undefined;
  sent = { datagrams: 0, bytes: 0 };
  #hosts = [];
  #listeners = new Map();
  #cuts = new Set();
  /** In order of arrival. */
  #queue = [];

  /**
   * `loss` and `duplicate` are probabilities. A datagram takes `delay` ms plus up to `jitter`, which reorders.
   * All four can be changed during a run.
   */
  constructor({ seed = 1, loss = 0, duplicate = 0, delay = 0.1, jitter = 0 } = {}) {
    Object.assign(this, { loss, duplicate, delay, jitter, random: seededRandom(seed) });
  }

  /**
   * Adds a host. Give `host.send` to a state machine, then set `host.node` to that machine.
   * With `bufferSize`, the host reads `rate` bytes a millisecond and drops what overflows, as a socket does.
   */
  addHost({ address = `10.0.0.${this.#hosts.length + 1}`, port = 7410, bufferSize, rate = 100_000 } = {}) {
    const host = { locator: { kind: 1, address, port }, node: undefined, bufferSize, rate, busyUntil: 0 };
    host.send = (datagram, to) => this.#send(host, datagram, to);
    this.#hosts.push(host);
    this.join(host, host.locator);
    return host;
  }

  /** Also delivers to `host` what is sent to `locator`: a multicast group, or another address. */
  join(host, locator) {
    this.#listeners.set(keyOf(locator), [...(this.#listeners.get(keyOf(locator)) ?? []), host]);
  }

  /** Drops everything from one host to another, in that direction only. */
  cut(from, to) {
    this.#cuts.add(`${keyOf(from.locator)}>${keyOf(to.locator)}`);
  }

  partition(a, b) {
    this.cut(a, b);
    this.cut(b, a);
  }

  heal() {
    this.#cuts.clear();
  }

  #send(from, datagram, to) {
    const bytes = Buffer.from(datagram);
    this.sent.datagrams++;
    this.sent.bytes += bytes.length;
    if (this.tap?.({ bytes, from: from.locator, to, at: this.now }) === false) return;
    for (const host of this.#listeners.get(keyOf(to)) ?? []) {
      if (this.#cuts.has(`${keyOf(from.locator)}>${keyOf(host.locator)}`)) continue;
      if (this.random() < this.loss) continue;
      this.#enqueue(host, bytes, from.locator);
      if (this.random() < this.duplicate) this.#enqueue(host, bytes, from.locator);
    }
  }

  #enqueue(host, bytes, source) {
    let at = this.now + this.delay + this.random() * this.jitter;
    if (host.bufferSize !== undefined) {
      if ((host.busyUntil - at) * host.rate + bytes.length > host.bufferSize) return;
      at = host.busyUntil = Math.max(at, host.busyUntil) + bytes.length / host.rate;
    }
    let index = this.#queue.length;
    while (index > 0 && this.#queue[index - 1].at > at) index--;
    this.#queue.splice(index, 0, { at, host, bytes, source });
  }

  /** Flushes every node, and returns when the next thing happens: Infinity when all is quiet. */
  flush() {
    const deadlines = this.#hosts.map((host) => host.node?.flush(this.now) ?? Infinity);
    return Math.min(...deadlines, this.#queue[0]?.at ?? Infinity);
  }

  /** Runs until `condition()` holds, for at most `limit` virtual ms. Returns whether it held. */
  runUntil(condition, limit = 60_000) {
    const end = this.now + limit;
    for (let spins = 0; !condition();) {
      const next = this.flush();
      if (condition()) break;
      if (next > end) {
        this.now = end;
        return condition();
      }
      spins = next > this.now ? 0 : spins + 1;
      if (spins > 100_000) throw new Error(`The clock is stuck at ${this.now} ms.`);
      this.now = Math.max(this.now, next);
      while (this.#queue[0]?.at <= this.now) {
        const { host, bytes, source } = this.#queue.shift();
        host.node?.receive(bytes, source, this.now);
      }
    }
    return true;
  }

  /** Runs for `duration` virtual ms. */
  run(duration) {
    this.runUntil(() => false, duration);
  }
}
