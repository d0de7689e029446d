// Puts what a reader's UDP writers send into its inbox, in order. It exists only once the reader has one.
import { setTimeout as sleep } from 'node:timers/promises';
import { MAIL_TOKEN } from '../channel/doorbell.js';
import { Flag, recordSize, STATUS_FLAGS, Word, type ChannelHandle } from '../channel/layout.js';
import { Producer } from '../channel/producer.js';
import { messageOf } from '../core/errors.js';
import type { Change } from '../rtps/change.js';
import { entityIdOf, type Guid } from '../rtps/guid.js';
import type { Route } from '../rtps/locator.js';
import type { MatchedWriter } from '../rtps/options.js';
import type { StatefulReader } from '../rtps/stateful-reader.js';
import {
  addresses,
  CAUGHT_UP,
  RESTARTED,
  type LocalEndpoint,
  type ReaderProtocol,
  type UdpWriter,
} from './protocols.js';
import type { StationContext } from './station-context.js';

/** A writer's goodbye comes through another socket and thread, and may overtake its last samples. */
const GOODBYE_GRACE = 20;
const NOTHING = { bytes: new Uint8Array(0), start: 0, end: 0 };

export class ReaderActor implements ReaderProtocol {
  readonly #station: StationContext;
  readonly #reader: LocalEndpoint;
  readonly #inbox: Producer;
  readonly #rtps: StatefulReader;
  readonly #links = new Map<Guid, number>();
  /** Only under static discovery, whose writers can restart without being unmatched. */
  readonly #restartable = new Map<Guid, MatchedWriter>();
  /** Notices that found the inbox full. They go in before the next sample. */
  readonly #notices: { link: number; origin: number }[] = [];
  /** The bytes put in the inbox since the reader was last sure to be woken. */
  #unannounced = 0;
  #warned = false;
  #closed = false;

  constructor(station: StationContext, reader: LocalEndpoint, inbox: ChannelHandle) {
    const { bells, regions, budget } = station;
    const reliable = reader.qos.reliability.kind === 'reliable';
    this.#station = station;
    this.#reader = reader;
    this.#inbox = new Producer(inbox, { waits: reliable, bells, regions, budget });
    this.#rtps = station.engine.createReader({
      entityId: entityIdOf(reader.guid),
      reliable,
      durable: reader.qos.durability.kind !== 'volatile',
      deliver: (writer, change) => this.#deliver(writer, change),
      onLost: (writer, count) => this.#notice(writer, count),
      onCaughtUp: (writer) => this.#notice(writer, CAUGHT_UP),
      onLiveliness: (writer) => {
        station.host.system.send(addresses.readerHandle(reader.guid), 'pulse', this.#links.get(writer) ?? 0);
        bells.ring({ name: station.applicationBell.name, token: MAIL_TOKEN });
      },
    });
    station.restartWatchers.add(this.#restart);
    station.bell.on(reader.token, () => {
      if (this.#flushNotices()) this.#rtps.resume(performance.now());
      station.pacer.soon();
    });
  }

  #deliver(writer: Guid, change: Change): boolean {
    if (this.#notices.length > 0 && !this.#flushNotices()) return false;
    const flags = (change.status & STATUS_FLAGS) | (change.keyOnly ? Flag.keyOnly : 0);
    const link = this.#links.get(writer) as number;
    this.#inbox.layout.words[Word.conversing] = this.#station.conversation?.received() ? 1 : 0;
    if (this.#reader.qos.reliability.kind !== 'reliable') this.#announce(change);
    try {
      return this.#put(change, flags, change.timestamp, link, change.seq, change.inlineQos);
    } catch (error) {
      // It can never fit: waiting would stop the stream for good.
      this.#notice(writer, 1);
      this.#warn(`A sample of ${change.end - change.start} bytes is lost. ${messageOf(error)}`);
      return true;
    }
  }

  /** A best-effort inbox overwrites, so a burst must not fill it while the reader's doorbell is kept back. */
  #announce({ start, end }: Change): void {
    if ((this.#unannounced += recordSize(end - start)) < this.#inbox.layout.capacity / 4) return;
    this.#unannounced = 0;
    this.#station.bells.flush();
  }

  #put(
    payload: Pick<Change, 'bytes' | 'start' | 'end'>,
    flags: number,
    timestamp: number,
    link: number,
    origin: number,
    qos?: Uint8Array,
  ): boolean {
    while (!this.#inbox.publish(payload, flags, timestamp, link, origin, qos)) {
      if (this.#inbox.sleep(true, Infinity)) return false;
    }
    return true;
  }

  #notice(writer: Guid, origin: number): void {
    if (origin > CAUGHT_UP && this.#reader.qos.reliability.kind !== 'reliable') {
      Atomics.add(this.#inbox.layout.words, Word.lost, Math.min(origin, 2 ** 31 - 1));
      return this.#inbox.wakeConsumers();
    }
    const link = this.#links.get(writer) ?? 0;
    const loss = this.#notices.find((notice) => notice.link === link && notice.origin > CAUGHT_UP);
    if (loss && origin > CAUGHT_UP) loss.origin += origin;
    else this.#notices.push({ link, origin });
    this.#flushNotices();
  }

  #flushNotices(): boolean {
    for (const notices = this.#notices; notices.length > 0; notices.shift()) {
      if (!this.#put(NOTHING, Flag.notice, NaN, notices[0].link, notices[0].origin)) return false;
    }
    return true;
  }

  #warn(text: string): void {
    if (this.#warned) return;
    this.#warned = true;
    this.#station.host.system.send(addresses.participantHandle(this.#station.config.prefix), 'warning', text);
  }

  addWriter({ link, ...writer }: UdpWriter): void {
    if (this.#links.has(writer.guid)) this.#rtps.removeWriter(writer.guid);
    this.#links.set(writer.guid, link);
    if (this.#station.config.discovery.participants === 'static') this.#restartable.set(writer.guid, writer);
    this.#rtps.addWriter(writer, performance.now());
    this.#station.pacer.soon();
  }

  readonly #restart = (prefix: string): void => {
    for (const writer of this.#restartable.values()) {
      if (!writer.guid.startsWith(prefix)) continue;
      this.#rtps.addWriter({ ...writer, nextSeq: undefined }, performance.now());
      this.#notice(writer.guid, RESTARTED);
    }
  };

  reroute(guid: Guid, route: Route): void {
    const writer = this.#restartable.get(guid);
    if (writer) writer.route = route;
    this.#rtps.updateWriter(guid, { route });
    this.#station.pacer.soon();
  }

  async removeWriter(guid: Guid, drain: boolean): Promise<{ inboxSeq: number; nextSeq: number }> {
    const link = this.#links.get(guid);
    const current = (): boolean => !this.#closed && this.#links.get(guid) === link;
    if (drain) {
      do {
        await sleep(GOODBYE_GRACE, undefined, { ref: false });
        await this.#station.caughtUp();
      } while (current() && (this.#rtps.hasUndelivered(guid) || this.#notices.length > 0));
    }
    const nextSeq = current() ? this.#rtps.removeWriter(guid) : 0;
    if (current()) this.#restartable.delete(guid);
    if (current()) this.#links.delete(guid);
    return { inboxSeq: this.#inbox.seq, nextSeq };
  }

  close(): void {
    this.#closed = true;
    // Acknowledges what has arrived, so that a closing writer need not wait for the goodbye.
    this.#station.pacer.now();
    this.#station.restartWatchers.delete(this.#restart);
    this.#rtps.close();
    this.#inbox.close();
    this.#station.bell.on(this.#reader.token, undefined);
    this.#station.host.system.stop(addresses.reader(this.#reader));
  }
}
