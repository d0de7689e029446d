// Puts what a reader's UDP writers send into its inbox, in order. It exists only once the reader has one.
import { formsFor, recoder, type Recode } from '../../cdr/recode.js';
import { MAIL_INDEX } from '../../ring/notifier.js';
import { Flag, recordSize, STATUS_FLAGS, Word, type ChannelHandle } from '../../ring/layout.js';
import { Producer } from '../../ring/producer.js';
import { monotonic } from '../../core/clock.js';
import { MalformedError, messageOf } from '../../core/errors.js';
import { Recent } from '../../core/recent.js';
import type { Ending } from '../../matching/reader-machine.js';
import type { Change } from '../../rtps/messages/change.js';
import { entityIdOf, type Guid } from '../../rtps/messages/guid.js';
import type { Route } from '../../rtps/messages/locator.js';
import type { StatefulReader } from '../../rtps/reader/stateful-reader.js';
import { isDurable, isReliable } from '../control/match-context.js';
import {
  addresses,
  MAX_PLACES,
  Notice,
  type LocalEndpoint,
  type Place,
  type ReaderHandleProtocol,
  type ReaderProtocol,
  type StreamEnd,
  type UdpWriter,
} from '../protocols.js';
import type { Arguments } from '../../runtime/actor-system.js';
import { InboxLoans } from './chunk-loans.js';
import type { DataContext } from './data-context.js';

const NOTHING = { bytes: new Uint8Array(0), start: 0, end: 0 };

interface Stream {
  writer: UdpWriter;
  /** The last change that is meant for the reader. */
  lastSeq: number;
  /** The first change after that which has come all the same. */
  droppedFrom: number;
  /** Gives the writer's payloads the standard's form. */
  readonly recode: Recode | undefined;
  /** Set when it begins to end. It is `settled` once nothing more is waited for but room in the inbox. */
  end?: { readonly ending: Ending; settled: boolean; missed: number; resolve(end: StreamEnd): void };
}

const mayBeKept = (ending: Ending): boolean => ending.cause === 'finished' && ending.mayBeKept === true;
const isKeptWhole = (ending: Ending): boolean => ending.cause === 'finished' && ending.isKeptWhole === true;

/** A sample that does not fit the type is cut short, and the reader counts it as undecodable. */
function recoded(change: Change, recode: Recode): Pick<Change, 'bytes' | 'start' | 'end'> {
  const { bytes, start, end, keyOnly } = change;
  if (keyOnly || end === start) return change;
  try {
    const standard = recode(bytes, start, end);
    return { bytes: standard, start: 0, end: standard.length };
  } catch (error) {
    if (!(error instanceof MalformedError)) throw error;
    return { bytes, start, end: start + 1 };
  }
}

export class ReaderActor implements ReaderProtocol {
  readonly #dataTransport: DataContext;
  readonly #reader: LocalEndpoint;
  readonly #inbox: Producer;
  readonly #loans: InboxLoans;
  readonly #rtps: StatefulReader;
  readonly #streams = new Map<Guid, Stream>();
  readonly #ending = new Set<Stream>();
  /** By identity: where the streams had come to that may go on. */
  readonly #places = new Recent<string, Place>(MAX_PLACES);
  /** Notices that found the inbox full. They go in before the next sample. */
  readonly #notices: { match: number; origin: number }[] = [];
  /** The bytes put in the inbox since the reader was last sure to be woken. */
  #unannounced = 0;
  #warned = false;

  constructor(dataTransport: DataContext, reader: LocalEndpoint, inbox: ChannelHandle) {
    const { notifiers, regions, budget } = dataTransport;
    const reliable = isReliable(reader.qos);
    this.#dataTransport = dataTransport;
    this.#reader = reader;
    this.#inbox = new Producer(inbox, { waits: reliable, notifiers, regions, budget });
    this.#loans = new InboxLoans(this.#inbox);
    const onFiltered = (count: number): void =>
      void Atomics.add(this.#inbox.layout.words, Word.filtered, Math.min(count, 2 ** 31 - 1));
    this.#rtps = dataTransport.engine.createReader({
      entityId: entityIdOf(reader.guid),
      reliable,
      durable: isDurable(reader.qos),
      deliver: (writer, change) => this.#deliver(writer, change),
      lend: (size) => (budget.limit === Infinity ? this.#loans.lend(size) : undefined),
      onLost: (writer, count) => this.#notice(writer, count),
      onMissedEnds: (writer) => this.#notice(writer, Notice.missedEnds),
      onCaughtUp: (writer) => this.#notice(writer, Notice.caughtUp),
      onAnswered: (writer) =>
        dataTransport.host.system.send(
          addresses.participant(dataTransport.config.prefix),
          'writerAnswered',
          reader.guid,
          writer,
        ),
      onLiveliness: (writer) => this.#tell('pulse', this.#streams.get(writer)?.writer.match ?? 0),
      ...(reader.contentFilter && { onFiltered }),
    });
    dataTransport.restartWatchers.add(this.#restart);
    dataTransport.notifier.on(reader.endpointIndex, () => {
      if (this.#flushNotices()) this.#rtps.resume(monotonic());
      this.#endStreams();
      dataTransport.pacer.soon();
    });
  }

  #tell<K extends 'pulse' | 'lost'>(name: K, ...args: Arguments<ReaderHandleProtocol, K>): void {
    const { host, notifiers, applicationNotifier } = this.#dataTransport;
    host.system.send(addresses.readerHandle(this.#reader.guid), name, ...args);
    notifiers.notify({ name: applicationNotifier.name, endpointIndex: MAIL_INDEX });
  }

  #deliver(writer: Guid, change: Change): boolean {
    if (this.#notices.length > 0 && !this.#flushNotices()) return false;
    const flags = (change.status & STATUS_FLAGS) | (change.keyOnly ? Flag.keyOnly : 0);
    const stream = this.#streams.get(writer) as Stream;
    const { match, paused } = stream.writer;
    if (change.seq > stream.lastSeq) {
      stream.droppedFrom = Math.min(stream.droppedFrom, change.seq);
      return true;
    }
    if (stream.end !== undefined && stream.end.missed > 0 && isKeptWhole(stream.end.ending)) {
      stream.end.missed++;
      return true;
    }
    // Whoever clears it notifies afterwards, so a plain load is enough.
    if (paused[0] !== 0) return false;
    this.#inbox.layout.words[Word.polling] = this.#dataTransport.polling?.received() ? 1 : 0;
    if (this.#reader.qos.reliability.kind !== 'reliable') this.#announce(change);
    try {
      const payload = stream.recode === undefined ? change : recoded(change, stream.recode);
      return this.#put(payload, flags, change.timestamp, match, change.seq, change.inlineQos);
    } catch (error) {
      // It can never fit: waiting would stop the stream for good.
      this.#notice(writer, 1);
      this.#warn(`A sample of ${change.end - change.start} bytes is lost. ${messageOf(error)}`);
      return true;
    }
  }

  /** A best-effort inbox overwrites, so a burst must not fill it while the reader's notifier is kept back. */
  #announce({ start, end }: Change): void {
    if ((this.#unannounced += recordSize(end - start)) < this.#inbox.layout.capacity / 4) return;
    this.#unannounced = 0;
    this.#dataTransport.notifiers.flush();
  }

  #put(
    payload: Pick<Change, 'bytes' | 'start' | 'end'>,
    flags: number,
    timestamp: number,
    match: number,
    origin: number,
    qos?: Uint8Array,
  ): boolean {
    const target = this.#loans.isLending ? this.#loans : this.#inbox;
    while (!target.publish(payload, flags, timestamp, match, origin, qos)) {
      if (this.#inbox.sleep(true, Infinity)) return false;
    }
    return true;
  }

  #notice(writer: Guid, origin: number): void {
    const end = this.#streams.get(writer)?.end;
    if (origin > Notice.caughtUp && end && mayBeKept(end.ending)) return void (end.missed += origin);
    if (origin > Notice.caughtUp && this.#reader.qos.reliability.kind !== 'reliable') {
      Atomics.add(this.#inbox.layout.words, Word.lost, Math.min(origin, 2 ** 31 - 1));
      return this.#inbox.wakeConsumers();
    }
    const match = this.#streams.get(writer)?.writer.match ?? 0;
    const loss = this.#notices.find((notice) => notice.match === match && notice.origin > Notice.caughtUp);
    if (loss && origin > Notice.caughtUp) loss.origin += origin;
    else this.#notices.push({ match, origin });
    this.#flushNotices();
  }

  #flushNotices(): boolean {
    for (const notices = this.#notices; notices.length > 0; notices.shift()) {
      if (!this.#put(NOTHING, Flag.notice, NaN, notices[0].match, notices[0].origin)) return false;
    }
    return true;
  }

  #warn(text: string): void {
    if (this.#warned) return;
    this.#warned = true;
    this.#dataTransport.host.system.send(
      addresses.participantHandle(this.#dataTransport.config.prefix),
      'warning',
      text,
    );
  }

  addWriter(writer: UdpWriter): Place | undefined {
    const earlier = this.#streams.get(writer.guid);
    if (earlier) this.#settle(earlier);
    if (earlier) this.#remove(earlier);
    const place =
      writer.nextSeq === undefined ? this.#places.get(writer.identity) : { resumeAt: writer.nextSeq };
    this.#places.delete(writer.identity);
    const { type } = this.#reader;
    const forms = type && formsFor(type, writer.forms);
    const recode = type && forms && recoder(type, forms, {});
    this.#streams.set(writer.guid, { writer, lastSeq: Infinity, droppedFrom: Infinity, recode });
    this.#start(writer, place?.resumeAt, writer.nextSeq === undefined);
    return place;
  }

  /** With `repeats`, a durable reader gets the history again, for it has taken the writer's instances for gone. */
  #start(writer: UdpWriter, nextSeq: number | undefined, repeats: boolean): void {
    const { qos, contentFilter } = this.#reader;
    const unfiltered = !contentFilter && (writer.isWeft || qos.timeBasedFilter === 0);
    this.#rtps.addWriter({ ...writer, nextSeq, repeats: repeats && isDurable(qos), unfiltered }, monotonic());
    this.#dataTransport.pacer.soon();
  }

  expect(guid: Guid, seq: number): void {
    this.#rtps.expect(guid, seq);
  }

  rewind(match: number): void {
    for (const [guid, { writer, end }] of this.#streams)
      if (writer.match === match && !end)
        this.#start(writer, this.#rtps.removeWriter(guid) || undefined, true);
  }

  /** Only under static discovery can writers restart without being unmatched. */
  readonly #restart = (prefix: string): void => {
    for (const { writer } of this.#streams.values()) {
      if (!writer.guid.startsWith(prefix)) continue;
      this.#start(writer, undefined, false);
      this.#notice(writer.guid, Notice.restarted);
    }
  };

  reroute(guid: Guid, route: Route): void {
    const stream = this.#streams.get(guid);
    if (stream) stream.writer = { ...stream.writer, route };
    this.#rtps.updateWriter(guid, { route });
    this.#dataTransport.pacer.soon();
  }

  removeWriter(
    { guid, identity, match }: Pick<UdpWriter, 'guid' | 'identity' | 'match'>,
    ending: Ending,
  ): Promise<StreamEnd> {
    const found = this.#streams.get(guid);
    const stream = found?.writer.match === match ? found : undefined;
    const lastSeq = (ending.cause === 'finished' && ending.lastSeq) || 0;
    if (!stream || stream.end) {
      // It was suspended, and now it is known that it will not go on.
      if (stream) this.#remove(stream);
      const reached = this.#places.get(identity)?.resumeAt ?? 0;
      const missed = reached > 0 ? Math.max(0, lastSeq + 1 - reached) : 0;
      if (missed > 0 && !mayBeKept(ending)) this.#tell('lost', missed);
      this.#keepPlace(identity, reached, ending);
      return Promise.resolve({ until: this.#inbox.seq, missed: mayBeKept(ending) ? missed : 0 });
    }
    return new Promise((resolve) => {
      const end = (stream.end = { ending, resolve, missed: 0, settled: ending.cause !== 'finished' });
      if (ending.cause === 'reopened' || ending.cause === 'refused') return this.#remove(stream);
      if (ending.cause === 'finished') stream.lastSeq = ending.lastSeq ?? Infinity;
      this.#ending.add(stream);
      const settle = (): void => {
        if (!this.#ending.has(stream)) return;
        this.#settle(stream);
        // The stream may outlast its keys while it waits for room, and its GUID may come back on an open topic.
        if (this.#dataTransport.config.security) this.#rtps.stopListening(guid);
        this.#endStreams();
      };
      // A writer's goodbye comes through another socket, and its last samples may still lie unread in this one.
      if (end.settled || this.#rtps.hasReached(guid, stream.lastSeq)) settle();
      else void this.#dataTransport.caughtUp().then(settle);
    });
  }

  /** Waits for nothing more from a stream that is ending: what has come is delivered, and the rest is lost. */
  #settle({ writer, end, lastSeq }: Stream): void {
    if (!end || end.settled) return;
    end.settled = true;
    if (lastSeq > 0) this.#rtps.finishWriter(writer.guid, lastSeq === Infinity ? 0 : lastSeq);
  }

  /** A finished stream has counted all that it lacked. Its place keeps stray datagrams from bringing that after all. */
  #keepPlace(identity: string, reached: number, ending: Ending): void {
    this.#places.delete(identity);
    if (ending.cause === 'finished') {
      const resumeAt = (ending.lastSeq ?? 0) + 1;
      // Changes from after the writer's return can overtake the news that it had left.
      const place: Place = reached > resumeAt ? { resumeAt: reached } : { resumeAt, wasLeft: true };
      if (ending.mayReturn) this.#places.set(identity, place);
    } else if (reached > 0 && (ending.cause !== 'refused' || ending.mayReturn)) {
      this.#places.set(identity, { resumeAt: reached });
    }
  }

  #endStreams(): void {
    if (this.#notices.length > 0) return;
    for (const stream of this.#ending)
      if (stream.end?.settled && !this.#rtps.hasUndelivered(stream.writer.guid)) this.#remove(stream);
  }

  #remove(stream: Stream): void {
    const { writer, end, lastSeq } = stream;
    const isCutShort = lastSeq !== Infinity && this.#rtps.hasUndelivered(writer.guid);
    const reached = this.#rtps.removeWriter(writer.guid);
    // The writer has matched again while the last changes of its earlier stream still wait for room.
    if (isCutShort && reached <= lastSeq) this.#notice(writer.guid, lastSeq + 1 - reached);
    if (end) this.#keepPlace(writer.identity, Math.min(reached, stream.droppedFrom), end.ending);
    this.#streams.delete(writer.guid);
    this.#ending.delete(stream);
    // Notices that wait for room would come after the end.
    for (const notice of this.#notices.filter(({ match }) => match === writer.match)) {
      this.#notices.splice(this.#notices.indexOf(notice), 1);
      if (notice.origin > Notice.caughtUp) this.#tell('lost', notice.origin);
    }
    end?.resolve({ until: this.#inbox.seq, missed: end.missed });
  }

  close(): void {
    this.#ending.clear();
    // Acknowledges what has arrived, so that a closing writer need not wait for the goodbye.
    this.#dataTransport.pacer.now();
    this.#dataTransport.restartWatchers.delete(this.#restart);
    this.#rtps.close();
    this.#inbox.close();
    this.#dataTransport.notifier.on(this.#reader.endpointIndex, undefined);
    this.#dataTransport.host.system.stop(addresses.reader(this.#reader));
  }
}
