// How a sleeping thread learns which of its channels to look at: a bitmap of endpoint indexes and a semaphore.
//
//   0    the owner's proof: random bytes that it also announces in discovery
//   64   one bit for each endpoint index
//
// A shared notifier is a participant segment and a named semaphore, and any process can signal
// it. A local one is a plain SharedArrayBuffer, whose first word is its semaphore; it needs no koffi.
// A thread that notifies itself is awake, so it skips the semaphore, and answers once its stack has unwound.
import { performance } from 'node:perf_hooks';
import { Segment } from '../shm/segment.js';
import { Semaphore } from '../shm/semaphore.js';
import type { NotifierAddress } from './layout.js';
import { ANSWERS_PER_TURN, MAX_REPLY_POLL, REARM_PERIOD, ReplyJudge } from './waiting-policy.js';

export const MAX_ENDPOINT_INDEXES = 32768;
export const PROOF_BYTES = 16;
const BITMAP = 64;
export const NOTIFIER_BYTES = BITMAP + MAX_ENDPOINT_INDEXES / 8;
/** Rung when a message waits for the thread, which may be too busy to look at its ports. */
export const MAIL_INDEX = 0;

/** A notifier as it crosses threads. */
export interface NotifierHandle {
  readonly name: string;
  readonly local?: SharedArrayBuffer;
}

export const semaphoreName = (owner: string): string => `${owner}.notifier`;

interface Signal {
  signal(): void;
  waitSync(options: { timeout: number }): boolean;
  pollSync?(timeout: number): boolean;
  listen(callback: () => void): void;
  prepare?(): void;
  detach(): void;
}

class LocalSignal implements Signal {
  readonly #word: Int32Array;
  #listening = false;

  constructor(buffer: SharedArrayBuffer) {
    this.#word = new Int32Array(buffer, 0, 1);
  }

  signal(): void {
    // Pairs with the waits below, and follows the bit that the woken thread then loads.
    if (Atomics.exchange(this.#word, 0, 1) === 0) Atomics.notify(this.#word, 0);
  }

  waitSync({ timeout }: { timeout: number }): boolean {
    Atomics.wait(this.#word, 0, 0, timeout);
    // This, and the store in `listen`, pair with `signal`: it sees 0 and wakes, or `answer` sees its bit.
    return Atomics.exchange(this.#word, 0, 0) === 1;
  }

  listen(callback: () => void): void {
    const wait = (): void => {
      const result = Atomics.waitAsync(this.#word, 0, 0);
      // Outside the microtask: Node 20 aborts if a thread is stopped inside one and then receives a datagram.
      if (result.async) void result.value.then(() => process.nextTick(woken));
      else setImmediate(woken);
    };
    const woken = (): void => {
      if (!this.#listening) return;
      Atomics.store(this.#word, 0, 0);
      callback();
      wait();
    };
    this.#listening = true;
    wait();
  }

  detach(): void {
    if (!this.#listening) return;
    this.#listening = false;
    Atomics.notify(this.#word, 0);
  }
}

/** By name: the notifiers that this thread answers. */
const answeredHere = new Map<string, Notifier>();

/** One thread's handle on a notifier, to signal it or to answer it. */
export class Notifier {
  readonly name: string;
  /** Whether all of the thread's consumers sleep. One that is about to look again gets no signal to poll for. */
  isIdle = (): boolean => false;
  readonly #bits: Int32Array;
  readonly #signal: Signal;
  readonly #segment: Segment | undefined;
  readonly #handlers: ((() => void) | undefined)[] = [];
  #rearm: NodeJS.Timeout | undefined;
  #listens = false;
  /** Whether this thread has notified itself, and has yet to answer. */
  #due = false;
  #ownAnswers = 0;
  readonly #replies = new ReplyJudge(MAX_REPLY_POLL);
  /** When this thread last woke another, and whether it has been woken since. */
  #askedAt = 0.5;
  #isAnswered = true;

  constructor({ name, local }: NotifierHandle) {
    this.name = name;
    this.#segment = local ? undefined : Segment.attach(name, { mode: 'write', transport: true });
    try {
      this.#bits = new Int32Array(
        local ?? (this.#segment as Segment).buffer,
        BITMAP,
        MAX_ENDPOINT_INDEXES / 32,
      );
      this.#signal = local
        ? new LocalSignal(local)
        : Semaphore.attach(semaphoreName(name), { transport: true });
    } catch (error) {
      this.#segment?.detach();
      throw error;
    }
  }

  notify(endpointIndex: number): void {
    // Pairs with the loads in `answer` and `hasMail`, and publishes the news.
    Atomics.or(this.#bits, (endpointIndex % MAX_ENDPOINT_INDEXES) >>> 5, 1 << endpointIndex);
    // Also when the bit was set already: whoever set it may have been killed before it signalled.
    if (!this.#listens) return this.#signal.signal();
    if (this.#due) return;
    this.#due = true;
    if (++this.#ownAnswers % ANSWERS_PER_TURN === 0) setImmediate(this.#answerOwn);
    else process.nextTick(this.#answerOwn);
  }

  readonly #answerOwn = (): void => {
    this.#due = false;
    this.answer();
  };

  /** This thread has woken another, which may be about to reply. */
  expectReply(): void {
    if (!this.#signal.pollSync) return;
    const now = performance.now();
    this.#replies.lapEnded(1, now - this.#askedAt);
    this.#askedAt = now;
    if (this.#isAnswered && this.#replies.favours) setImmediate(this.#pollForReply);
    this.#isAnswered = false;
  }

  readonly #pollForReply = (): void => {
    const left = this.#askedAt + MAX_REPLY_POLL - performance.now();
    if (this.#isAnswered || left <= 0 || !this.isIdle()) return;
    try {
      if (!this.#signal.pollSync?.(left)) return;
    } catch {
      // The semaphore is deleted or detached, so nobody signals it.
      return;
    }
    this.#woken();
  };

  readonly #woken = (): void => {
    if (!this.#isAnswered) this.#replies.waited = performance.now() - this.#askedAt;
    this.#isAnswered = true;
    this.answer();
  };

  /** Once its owner listens: makes sure that signals will reach it, even if its files are removed. */
  prepare(): void {
    this.#signal.prepare?.();
  }

  /** Sets or removes what runs when `endpointIndex` is notified. */
  on(endpointIndex: number, handler: (() => void) | undefined): void {
    this.#handlers[endpointIndex] = handler;
  }

  /** Answers on the event loop from now on. */
  listen(): void {
    const listen = (): void => this.#signal.listen(this.#woken);
    listen();
    this.#listens = true;
    answeredHere.set(this.name, this);
    if (!this.#segment) return;
    this.#rearm = setInterval(() => {
      try {
        listen();
      } catch {
        // The semaphore is deleted, so nobody signals it.
      }
    }, REARM_PERIOD).unref();
  }

  /** Blocks the thread until a notification or the timeout, and answers. */
  waitSync(timeout: number): void {
    if (this.#due && this.answer()) return;
    this.#signal.waitSync({ timeout });
    this.answer();
  }

  get hasMail(): boolean {
    return (Atomics.load(this.#bits, 0) & (1 << MAIL_INDEX)) !== 0;
  }

  /** Runs the handler of each endpoint index that was notified. Returns whether any was. */
  answer(): boolean {
    const bits = this.#bits;
    let any = false;
    for (let word = 0; word * 32 < this.#handlers.length; word++) {
      if (Atomics.load(bits, word) === 0) continue;
      any = true;
      // Before the handlers load anything: news that they miss sets its bit again.
      for (let notified = Atomics.exchange(bits, word, 0); notified !== 0; notified &= notified - 1) {
        this.#handlers[word * 32 + 31 - Math.clz32(notified & -notified)]?.();
      }
    }
    return any;
  }

  close(): void {
    this.#handlers.length = 0;
    if (answeredHere.get(this.name) === this) answeredHere.delete(this.name);
    clearInterval(this.#rearm);
    this.#signal.detach();
    this.#segment?.detach();
  }
}

/** The notifiers that one thread signals. A peer's is attached when it is first needed. */
export class Notifiers {
  readonly #notifiers = new Map<string, Notifier>();
  readonly #held: NotifierAddress[] = [];
  #holds = false;
  /** The thread's own notifier, if that should hear whenever the thread wakes another. */
  own: Notifier | undefined;

  /** Attaches at once, so that the thread has loaded koffi, and can be terminated, once its participant is open. */
  add(handle: NotifierHandle): Notifier {
    const notifier = new Notifier(handle);
    this.#notifiers.set(handle.name, notifier);
    return notifier;
  }

  /** Keeps back the notifications until `release`, so that a burst wakes each sleeper once. */
  hold(): void {
    this.#holds = true;
  }

  release(): void {
    this.#holds = false;
    for (let address; (address = this.#held.pop());) this.notify(address);
  }

  /** Sends what has been kept back so far. */
  flush(): void {
    const holds = this.#holds;
    this.release();
    this.#holds = holds;
  }

  notify(address: NotifierAddress): void {
    if (this.#holds) return void this.#held.push(address);
    const { name, endpointIndex } = address;
    try {
      let notifier = answeredHere.get(name) ?? this.#notifiers.get(name);
      if (!notifier) this.#notifiers.set(name, (notifier = new Notifier({ name })));
      notifier.notify(endpointIndex >>> 0);
      if (!answeredHere.has(name)) this.own?.expectReply();
    } catch {
      // Its owner is gone or its files are damaged. A live owner's watchdog finds what it missed.
      this.drop(name);
    }
  }

  drop(name: string): void {
    this.#notifiers.get(name)?.close();
    this.#notifiers.delete(name);
  }

  close(): void {
    for (const name of [...this.#notifiers.keys()]) this.drop(name);
  }
}
