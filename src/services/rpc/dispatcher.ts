// Sees a client's calls through: finds each a server, and settles it exactly once.
import { monotonic } from '../../core/clock.js';
import { ddsError, type DdsError } from '../../core/errors.js';
import { Recent } from '../../core/recent.js';
import { Fifo } from '../links/fifo.js';
import type { LinkTopics } from '../links/endpoints.js';
import { Links } from '../links/links.js';
import { Conditions, Timer } from '../links/time.js';
import type { Call } from './call.js';
import { RemoteServer, type Caller } from './remote-server.js';
import type { Message } from './service.js';

/** Calls that wait for a server to have room. */
const MAX_WAITING = 100_000;
/** The participants that `owing` remembers. */
const MAX_OWING = 1024;
/**
 * Milliseconds between looks at a match that has begun, since no event tells when one comes to nothing. They double,
 * for each look costs a whole diagnosis, and many clients that look often would keep their server from the processor.
 */
const FIRST_LOOK = 100;
const LAST_LOOK = 3200;
/** Milliseconds for which a busy host, or a peer that has not listed its endpoints, may prolong a new client's wait. */
const MAX_DISCOVERY = 10_000;
const DISCOVERY_STEP = 50;

/** @internal */
export class Dispatcher implements Caller {
  readonly service: string;
  readonly links: Links<unknown, unknown, Message>;
  readonly conditions = new Conditions();
  /** Set once no further call is taken. */
  refusal: DdsError | undefined;
  unsettled = 0;
  readonly owing = new Recent<string, true>(MAX_OWING);

  readonly #copy: (request: unknown) => unknown;
  readonly #servers: RemoteServer[] = [];
  readonly #waiting = new Fifo<Call>();
  /** One listener for each signal, however many calls share it. */
  readonly #signals = new Map<AbortSignal, Set<Call>>();
  readonly #deadlines = new Timer(() => this.#expire());
  readonly #search = new Timer(() => this.changed());
  /** Keeps the process alive while there are calls, also when the participant is unref'd. */
  readonly #alive = setInterval(() => {}, 2 ** 30).unref();
  /** Until then, a server may well exist that discovery has not heard of. */
  #discoveredBy = 0;
  #discovering: Promise<void> | undefined;
  #discovered = false;
  readonly #found = new AbortController();
  #hasHadServer = false;
  #asking = false;
  #askAt = 0;
  #pause = FIRST_LOOK;
  #stopped = false;
  #why = '';
  #turn = 0;
  #due = false;

  constructor(service: string, topics: LinkTopics, copy: (request: unknown) => unknown) {
    this.service = service;
    this.#copy = copy;
    this.links = new Links(topics, {
      label: `The client of ${service}`,
      traits: {},
      plainPeers: 'oneReader',
      takesUnreadable: true,
      found: () => this.#found.abort(),
      opened: (link) => {
        const server = new RemoteServer(link, this);
        if (this.#servers.push(server) > 1) for (const each of this.#servers) each.watchLoad();
        this.#hasHadServer = true;
        this.#askAt = 0;
        this.#pause = FIRST_LOOK;
        return server;
      },
      changed: () => this.changed(),
      ended: (error) => this.stop(error),
    });
  }

  async open(discoveryTime: number): Promise<void> {
    await this.links.open().catch((error: DdsError) => {
      this.stop(error);
      throw error;
    });
    this.#discoveredBy = monotonic() + discoveryTime;
  }

  reader(): string {
    return this.links.reader;
  }

  get servers(): number {
    return this.#servers.filter(({ closing }) => !closing).length;
  }

  /** Throws if the call cannot be made. Otherwise it is settled later. */
  start(call: Call): void {
    if (this.refusal) throw this.refusal;
    // A tracer may have put the start off.
    call.signal?.throwIfAborted();
    if (call.retries > 0) this.#keep(call);
    if (this.#waiting.size > 0 || !this.#send(call)) {
      if (this.#waiting.size >= MAX_WAITING && this.#prune() >= MAX_WAITING) {
        throw ddsError(
          'too-many-calls',
          `${MAX_WAITING} calls of ${this.service} wait for a server, which is the limit. Await some first.`,
        );
      }
      this.#keep(call);
      this.#waiting.push(call);
      this.changed();
    }
    if (this.unsettled++ === 0) this.#alive.ref();
    this.#deadlines.set(call.deadline);
    if (call.signal) this.#listen(call, call.signal);
  }

  #prune(): number {
    this.#waiting.extract(({ settled }) => settled);
    return this.#waiting.size;
  }

  #keep(call: Call): void {
    if (call.copied) return;
    call.request = this.#copy(call.request);
    call.copied = true;
  }

  /** To the least busy server that has room. Equal ones take turns. */
  #send(call: Call): boolean {
    const servers = this.#servers;
    if (servers.length === 1) return servers[0].takesMore && servers[0].send(call);
    for (;;) {
      let best: RemoteServer | undefined;
      const first = (this.#turn = (this.#turn + 1) % (servers.length || 1));
      for (let index = 0; index < servers.length; index++) {
        const server = servers[(first + index) % servers.length];
        if (server.takesMore && (!best || server.load < best.load)) best = server;
      }
      if (!best) return false;
      if (best.send(call)) return true;
    }
  }

  changed(): void {
    this.conditions.notify();
    if (this.#due || this.#waiting.size === 0) return;
    this.#due = true;
    queueMicrotask(this.#dispatch);
  }

  readonly #dispatch = (): void => {
    this.#due = false;
    for (let call; (call = this.#waiting.first); this.#waiting.shift()) {
      try {
        if (!call.settled && !this.#send(call)) break;
      } catch (error) {
        this.fail(call, error);
      }
    }
    if (this.#waiting.size > 0 && this.servers === 0) void this.#lookForServers();
  };

  /** Fails the calls that wait, unless a server may be on its way. */
  async #lookForServers(): Promise<void> {
    if (!this.#hasHadServer && !this.#discovered) return void (this.#discovering ??= this.#discover());
    if (this.#asking) return;
    if (monotonic() < this.#askAt) return this.#search.set(this.#askAt);
    this.#asking = true;
    // A call that is made meanwhile may be for a server that was started meanwhile.
    const askedFor = monotonic();
    // It fails only with the participant, which ends the calls.
    const { coming, why } = await this.links.prospects().catch(() => ({ coming: false, why: '' }));
    this.#why = why;
    this.#askAt = coming ? monotonic() + this.#pause : 0;
    this.#pause = coming ? Math.min(2 * this.#pause, LAST_LOOK) : FIRST_LOOK;
    this.#asking = false;
    if (this.servers > 0) return;
    if (coming) return this.#search.set(this.#askAt);
    const error = this.#noServer();
    for (const call of this.#waiting.extract(({ madeAt }) => madeAt <= askedFor)) this.fail(call, error);
    this.changed();
  }

  async #discover(): Promise<void> {
    const giveUp = monotonic() + MAX_DISCOVERY;
    const isOver = (): boolean => this.#hasHadServer || this.#stopped;
    for (
      let now = monotonic(), step = DISCOVERY_STEP;
      now < this.#discoveredBy && !isOver();
      now = monotonic()
    ) {
      const due = Math.min(now + step, this.#discoveredBy);
      await this.conditions.untilOr(due, isOver);
      if (!isOver() && !this.links.opening) await this.links.prospects().catch(() => {});
      // On a host that is too busy to keep time, silence says little: the server is as late as this process.
      const late = monotonic() - due;
      if (late > DISCOVERY_STEP)
        this.#discoveredBy = Math.max(this.#discoveredBy, Math.min(this.#discoveredBy + 8 * late, giveUp));
      step = Math.min(2 * step, LAST_LOOK);
    }
    if (!isOver() && !this.links.opening)
      await this.links.discovered(Math.max(0, giveUp - monotonic()), this.#found.signal);
    this.#discovered = true;
    this.changed();
  }

  #noServer(): DdsError {
    return ddsError(
      'no-server',
      `Service ${this.service} has no server. ${this.#why || 'Start one, or wait for it with waitForServers().'}`,
    );
  }

  #expire(): void {
    // Timers run before I/O, and the replies may have come in time while this thread was busy.
    this.links.update();
    const now = monotonic();
    const isOver = ({ settled, deadline }: Call): boolean => {
      if (!settled && deadline > now) this.#deadlines.set(deadline);
      return settled || deadline <= now;
    };
    const late = (call: Call, detail: string): DdsError =>
      ddsError('call-timeout', `A call of ${this.service} did not end within ${call.timeout} ms. ${detail}`);
    for (const call of this.#waiting.extract(isOver))
      if (!call.settled)
        this.fail(call, this.servers === 0 ? this.#noServer() : late(call, 'No server had room for it.'));
    for (const call of this.#sent().filter(isOver))
      if (!call.settled) this.fail(call, late(call, 'A server had been sent it.'));
  }

  #sent(): Call[] {
    return this.#servers.flatMap(({ calls }) => [...calls.values()]);
  }

  #listen(call: Call, signal: AbortSignal): void {
    if (!this.#signals.has(signal)) {
      this.#signals.set(signal, new Set());
      signal.addEventListener('abort', this.#aborted);
    }
    this.#signals.get(signal)?.add(call);
  }

  readonly #aborted = ({ target }: Event): void => {
    for (const call of this.#signals.get(target as AbortSignal) ?? []) {
      call.stream?.discard();
      this.fail(call, (target as AbortSignal).reason);
    }
  };

  #settle(call: Call): boolean {
    if (call.settled) return false;
    call.settled = true;
    call.request = undefined;
    const { signal } = call;
    if (signal) {
      const calls = this.#signals.get(signal);
      if (calls?.delete(call) && calls.size === 0 && this.#signals.delete(signal))
        signal.removeEventListener('abort', this.#aborted);
    }
    call.destination?.cancel(call);
    if (--this.unsettled === 0) {
      this.#alive.unref();
      this.conditions.notify();
    }
    return true;
  }

  succeed(call: Call, reply: unknown): void {
    if (this.#settle(call)) call.resolve(reply);
  }

  fail(call: Call, error: unknown): void {
    if (this.#settle(call)) call.reject(error);
  }

  lost(server: RemoteServer, calls: Call[]): void {
    this.#servers.splice(this.#servers.indexOf(server), 1);
    for (const call of calls) {
      if (call.received === 0 && call.retries-- > 0) this.#waiting.push(call);
      else {
        const text = `A server of ${this.service} closed, died or fell silent during the call, which may have run. If running twice does no harm, set retries.`;
        this.fail(call, ddsError('server-lost', text));
      }
    }
    this.changed();
  }

  /** Fails all that is unsettled. */
  stop(error: DdsError): void {
    this.refusal ??= error;
    this.#stopped = true;
    for (const call of [...this.#waiting.extract(), ...this.#sent()]) this.fail(call, error);
    this.conditions.fail(error);
    this.#deadlines.clear();
    this.#search.clear();
    clearInterval(this.#alive);
  }
}
