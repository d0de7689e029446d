// What a writer waits for from its reliable readers: room for its queue, and acknowledgments.
import { nameReader } from '../../actors/control/short-guid.js';
import { ddsError } from '../../core/errors.js';
import { monotonic } from '../../core/clock.js';
import { quote } from '../../core/text.js';
import { Lookout } from '../../ring/waiting-policy.js';
import { later, type Task } from '../infrastructure/turns.js';
import type { Waiters, WaitOptions } from '../infrastructure/waiting.js';
import type { Outbox } from './outbox.js';
import { LONG_WAIT, WriteQueue } from './write-queue.js';
import type { Endpoint } from '../infrastructure/endpoints/endpoint.js';
import type { WriterStatusName } from '../infrastructure/statuses.js';
import type { CloseReport } from '../infrastructure/closing.js';

/** How long a closing writer waits for readers to hear that its instances are unregistered. */
const FAREWELL = 500;
const SLOW_DISK = 'The disk is slower than the writer. Write less, or raise maxBlockingTime.';

interface Laggard {
  readonly reader: string;
  readonly participantName: string | undefined;
  readonly samples: number;
  readonly suspended: boolean;
  readonly isUnprobed?: boolean;
}

export class Flow {
  readonly queue: WriteQueue;
  readonly #writer: Endpoint<'writer', WriterStatusName>;
  readonly #outbox: Outbox;
  /** The lowest sequence number whose acknowledgment a call waits for. */
  #awaited = Infinity;

  readonly #lookout = new Lookout();
  readonly #task: Task;

  /** `wake` calls this object's `wake`, and deals with what that throws. */
  constructor(writer: Endpoint<'writer', WriterStatusName>, outbox: Outbox, wake: () => void) {
    this.#task = { queued: false, run: wake };
    this.#writer = writer;
    this.#outbox = outbox;
    const { maxBlockingTime } = writer.qos.reliability;
    this.queue = new WriteQueue({
      label: writer.label,
      maxBlockingTime,
      sleep: () => (this.#lookout.missed() ? later(this.#task) : this.#sleep()),
      emptied: () => writer.waiters.notify(),
      hold: () => writer.session.hold(),
      explainTimeout: async () =>
        `${writer.label} had no room for ${maxBlockingTime} ms (reliability.maxBlockingTime). ${await this.#whyNoRoom()}`,
      stuck: () => {
        const warn = (why: string): void =>
          writer.session.log('warning', `${writer.label} has had no room for ${LONG_WAIT} ms. ${why}`);
        // It fails only if the workers have died, which the writer reports itself.
        this.#whyNoRoom().then(warn, () => {});
      },
    });
  }

  async #whyNoRoom(): Promise<string> {
    return this.#outbox.journal?.full ? SLOW_DISK : this.#nameLaggards();
  }

  /** Resolves once every reliable reader has all that was written before the call. */
  async acknowledged(options: WaitOptions | undefined): Promise<void> {
    const { label } = this.#writer;
    const { producer } = this.#outbox;
    let target = this.queue.length > 0 ? Infinity : producer.seq;
    if (target === Infinity) this.queue.whenReached(() => (target = producer.seq));
    const done = (): boolean => {
      if (target === Infinity) return false;
      producer.survey();
      if (producer.acknowledged >= target) return true;
      this.#awaited = Math.min(this.#awaited, target);
      this.#sleep();
      return false;
    };
    await this.#waitAlive(
      done,
      options,
      async (timeout) =>
        `${label} still has unacknowledged samples after ${timeout} ms. ${await this.#nameLaggards()}`,
    );
  }

  /** Resolves once all that was written before the call is on disk. */
  async persisted(options: WaitOptions | undefined): Promise<void> {
    const { label } = this.#writer;
    const store = this.#outbox.journal?.store;
    if (!store) {
      throw ddsError(
        'not-configured',
        `${label} keeps nothing on disk. Create it with durability: 'persistent'.`,
      );
    }
    let target = this.queue.length > 0 ? Infinity : store.made;
    if (target === Infinity) this.queue.whenReached(() => (target = store.made));
    await this.#waitAlive(
      () => store.saved >= target,
      options,
      (timeout) => `${label} still has samples that are not on disk in ${store.folder} after ${timeout} ms.`,
    );
  }

  /** A wait that keeps the process alive, also when the participant is unref'd. */
  async #waitAlive(...wait: Parameters<Waiters['wait']>): Promise<void> {
    const { session, waiters } = this.#writer;
    const release = session.hold();
    try {
      await waiters.wait(...wait);
    } finally {
      release();
    }
  }

  /** Asks to be notified for what the queue and the waiters need. */
  #sleep(): void {
    const { session, endpointIndex } = this.#writer;
    const { producer, needsAcknowledged } = this.#outbox;
    const queued = this.queue.length > 0;
    const forQueue = queued ? needsAcknowledged : Infinity;
    const room = queued && forQueue === Infinity;
    // No reader will notify it of what is so already.
    if (!producer.sleep(room, Math.min(forQueue, this.#awaited))) session.notifier.notify(endpointIndex);
  }

  /** The writer has been notified. */
  wake(): void {
    this.#outbox.producer.survey();
    this.#awaited = Infinity;
    this.#outbox.producer.wakeUp();
    const waiting = this.queue.length;
    this.queue.run();
    if (this.queue.length < waiting) this.#lookout.found(!this.#outbox.producer.feedsActor);
    this.#writer.waiters.notify();
  }

  async #laggards(): Promise<Laggard[]> {
    const laggards = await this.#writer.session.call('laggards', this.#writer.guid);
    return laggards.map(({ guid, acknowledged, ...rest }) => ({
      ...rest,
      reader: guid,
      samples: this.#outbox.producer.seq - acknowledged,
    }));
  }

  async #nameLaggards(): Promise<string> {
    const awaited = (await this.#laggards()).filter(({ suspended }) => !suspended);
    const laggards = awaited.sort((a, b) => b.samples - a.samples).slice(0, 3);
    if (laggards.length === 0) return 'The slow reader has caught up, or left, since.';
    const names = laggards.map(
      ({ reader, samples, participantName }) =>
        `Reader ${reader} is ${samples} samples behind${participantName === undefined ? '' : `, in participant ${quote(participantName)}`}.`,
    );
    const path = laggards.some(({ isUnprobed }) => isUnprobed)
      ? ' Or a hop on the way, such as a VPN, drops large datagrams without a word: try maxDatagram: 1232.'
      : '';
    return `${names.join(' ')} It is paused, or does not take its samples; or use keepLast history, which never waits.${path}`;
  }

  /** Gives readers until `deadline` to receive what was written, and then what `sayGoodbye` writes. */
  async drain(deadline: number, sayGoodbye: () => void): Promise<CloseReport['unacknowledged']> {
    const { session, label, guid, setup } = this.#writer;
    const within = (timeout: number): Promise<boolean> =>
      this.acknowledged({ timeout: Math.max(0, timeout) }).then(
        () => true,
        () => false,
      );
    const delivered = await within(deadline - monotonic());
    // The call fails only if the workers have died.
    const behind = await this.#laggards().catch((): Laggard[] => []);
    const laggards = behind.filter(({ suspended }) => suspended || !delivered);
    const { seq } = this.#outbox.producer;
    for (const { reader, samples } of laggards) this.#outbox.journal?.parted(reader, seq - samples);
    if (delivered) {
      sayGoodbye();
      await within(Math.min(FAREWELL, deadline - monotonic()));
    }
    const waiting = delivered ? 0 : this.queue.length;
    // What still waits for room is missed also by the readers that have all the rest.
    for (const { guid: reader, qos } of waiting > 0 ? this.#writer.matches.values() : []) {
      if (qos.reliability.kind === 'reliable' && !laggards.some((laggard) => laggard.reader === reader))
        laggards.push({ reader, samples: 0, participantName: undefined, suspended: false });
    }
    const closed = ddsError('closed', `${label} closed before it had room for the sample.`);
    this.queue.fail(closed, laggards.length > 0);
    return laggards.map(({ reader, participantName, samples: behind }) => {
      const samples = behind + waiting;
      session.log(
        'warning',
        `${label} closed before ${nameReader(reader, participantName)} acknowledged its last ${samples} samples.`,
      );
      return { topicName: setup.topicName, writer: guid, reader, samples };
    });
  }
}
