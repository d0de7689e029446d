// A participant's durability service. It keeps what the participant's transient and persistent writers write,
// and gives each durable reader the part that no open writer will. It is loaded when first needed.
//
//   writer -> journal -> durable history -> store -> storage process (database.ts)
//                          |
//                          +-> visit -> replay -> one reader, which drops repeats (originals.ts)
import { addresses, type DurabilityProtocol } from '../../actors/protocols.js';
import { codecFor } from '../../cdr/codec.js';
import { memoryOf } from '../../cdr/memory.js';
import { ddsError, MalformedError, type DdsError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import type { EndpointData } from '../../discovery/data.js';
import type { EndpointQos } from '../../qos/policies.js';
import type { Guid } from '../../rtps/messages/guid.js';
import { whyNotAssignable } from '../../xtypes/assignability.js';
import type { Session } from '../../dcps/infrastructure/session.js';
import { Waiters } from '../../dcps/infrastructure/waiting.js';
import { contentOf, decodeChange, decodeSource, isStorable } from './format.js';
import { Journal, type Deliveries, type JournalOwner } from './journal.js';
import { DurableHistory, type OriginalWriter } from './durable-history.js';
import { keptFor } from './kept-data.js';
import { hasStore, RecordKind } from './store-protocol.js';
import { Store } from './store.js';
import { Visit, type VisitHost } from './visit.js';
import type { Keeper, KeeperHost, KeptData, KeptWriter } from '../../dcps/publication/keeping.js';
import { ChangeFlag } from '../../dcps/infrastructure/serialized.js';

/** Other vendors' readers that are stored with a source. */
const MAX_STORED_READERS = 256;

export class DurabilityService implements Keeper, DurabilityProtocol, JournalOwner, VisitHost {
  readonly session: Session;
  readonly deliveries = new WeakMap<OriginalWriter, Deliveries>();

  readonly #participant: KeeperHost;
  /** By topic, and then by what else keeps data apart. */
  readonly #histories = new Map<string, Map<string, DurableHistory>>();
  readonly #journals = new Map<Guid, Journal>();
  readonly #visits = new Map<Guid, Visit>();
  readonly #ending = new Set<Promise<void>>();
  readonly #savers = new Waiters();
  #store: Store | undefined;
  #opening: Promise<Store> | undefined;
  /** Until the store is loaded, nobody can be told that there is nothing more. */
  #restoring: boolean;
  #lastId = 0;

  constructor(participant: KeeperHost) {
    this.#participant = participant;
    this.session = participant.session;
    this.#restoring = this.session.config.hasStorage;
    this.session.system.spawn<DurabilityProtocol>(addresses.durability(this.session.config.prefix), this);
    this.session.send('watchDurableReaders');
  }

  async restore(folder: string): Promise<void> {
    if (hasStore(folder)) await this.#open(folder);
    this.#restoring = false;
  }

  #open(folder: string): Promise<Store> {
    return (this.#opening ??= this.#load(folder).catch((error) => {
      this.#opening = undefined;
      throw error;
    }));
  }

  async #load(folder: string): Promise<Store> {
    const sources = new Map<number, { source: OriginalWriter; durableHistory: DurableHistory }>();
    const histories = new Map<string, DurableHistory>();
    const loaded = (id: number, record: Buffer): void => {
      this.#lastId = Math.max(this.#lastId, id);
      if (record[0] === RecordKind.source) {
        const source = { ...decodeSource(record), id, count: 0 };
        const name = source.topicName + historyName(source.qos);
        const durableHistory = histories.get(name) ?? new DurableHistory();
        histories.set(name, durableHistory);
        return void sources.set(id, { source, durableHistory });
      }
      const header = decodeChange(record);
      const home = sources.get(header.sourceId);
      if (!home) throw new MalformedError('It is of no known writer.');
      const { source, durableHistory } = home;
      const codec = codecFor(source.type);
      const decode = header.flags & ChangeFlag.keyOnly ? codec.decodeKey : codec.decodeViews;
      const { payload } = contentOf(record);
      const key = codec.instanceKey(decode(memoryOf(payload), 0, payload.length));
      durableHistory.add(key, { ...header, id, source, record }, undefined);
    };
    const store = new Store(folder, {
      loaded,
      progressed: () => this.#progressed(),
      failed: (error) => this.#storeFailed(error),
    });
    try {
      await store.opened;
    } catch (error) {
      for (const durableHistory of histories.values()) durableHistory.close();
      await store.close();
      throw error;
    }
    this.#store = store;
    for (const { source, durableHistory } of sources.values())
      this.#historiesOf(source.topicName).set(historyName(source.qos), durableHistory);
    for (const durableHistory of histories.values()) {
      durableHistory.store = store;
      durableHistory.unregisterAll();
    }
    this.session.checkMail();
    for (const visit of this.#visits.values()) visit.serve();
    return store;
  }

  #progressed(): void {
    this.#savers.notify();
    for (const { writer, store } of this.#journals.values()) if (store) writer.wakeSoon();
  }

  #storeFailed(error: DdsError): void {
    const writers = [...this.#journals.values()].filter(({ store }) => store).map(({ writer }) => writer);
    // A writer that is closing reports nothing itself.
    if (writers.every((writer) => writer.failure)) this.session.log('error', error.message);
    for (const writer of writers) writer.fail(error);
    this.#savers.notify();
  }

  async #saved(): Promise<void> {
    const store = this.#store;
    if (!store) return;
    const { made } = store;
    await this.#savers.wait(() => store.saved >= made || store.failure !== undefined, undefined, String);
  }

  nextId(): number {
    return ++this.#lastId;
  }

  #historiesOf(topicName: string): Map<string, DurableHistory> {
    const { system, config } = this.session;
    if (!this.#histories.has(topicName)) system.send(addresses.queryRelay(config.prefix), 'keeps', topicName);
    const histories = this.#histories.get(topicName) ?? new Map<string, DurableHistory>();
    this.#histories.set(topicName, histories);
    return histories;
  }

  durableHistory(topicName: string, qos: EndpointQos): DurableHistory {
    const histories = this.#historiesOf(topicName);
    const durableHistory = histories.get(historyName(qos)) ?? new DurableHistory();
    if (qos.durability.kind === 'persistent') durableHistory.store = this.#store;
    histories.set(historyName(qos), durableHistory);
    return durableHistory;
  }

  historiesFor({ guid, topicName }: EndpointData): DurableHistory[] {
    const { prefix, discovery } = this.session.config;
    // Under static discovery, a peer knows no writer that is not in its list.
    const reachable = discovery.endpoints !== 'static' || guid.startsWith(prefix);
    return reachable && !this.#participant.closed
      ? [...(this.#histories.get(topicName)?.values() ?? [])]
      : [];
  }

  keptFor(reader: EndpointData): KeptData | undefined {
    return keptFor(reader, this.historiesFor(reader), (source) =>
      this.deliveries.get(source)?.journal?.historyOf(source),
    );
  }

  /** Starts to keep a writer's changes. */
  async attach(writer: KeptWriter): Promise<Journal> {
    const store = writer.qos.durability.kind === 'persistent' ? await this.#storeFor(writer) : undefined;
    this.#checkType(writer);
    const journal = new Journal(this, writer, store);
    this.#journals.set(writer.guid, journal);
    return journal;
  }

  async #storeFor({ label, topic }: KeptWriter): Promise<Store> {
    const { storage } = this.session.settings;
    if (storage === undefined) {
      throw ddsError(
        'not-configured',
        `${label} is persistent, but its participant has no folder for the data. Name one: createParticipant({ storage: './data' }).`,
      );
    }
    if (!isStorable(topic.type)) {
      throw ddsError(
        'type-unsupported',
        `${label} is persistent, but its type cannot be stored. Use union labels that fit in 32 bits.`,
      );
    }
    const store = await this.#open(storage);
    if (store.failure) throw store.failure;
    return store;
  }

  /** The writer's type must be able to read all that is kept for its topic. */
  #checkType({ label, topic }: KeptWriter): void {
    const policy = { ignoreSequenceBounds: false, ignoreStringBounds: false };
    for (const durableHistory of this.#historiesOf(topic.name).values()) {
      durableHistory.sweep();
      for (const { type, typeName, qos } of durableHistory.sources) {
        const problem = whyNotAssignable(topic.type, type, policy, qos.dataRepresentation[0]);
        if (problem === undefined) continue;
        const [place, remedy] = durableHistory.store
          ? [`the store in ${durableHistory.store.folder}`, 'another storage folder']
          : ['the participant', 'another participant'];
        throw ddsError(
          'store-type-mismatch',
          `${label} has a type that cannot read the ${quote(typeName)} samples that ${place} keeps for the topic. ${problem} Or use another topic name, or ${remedy}.`,
        );
      }
    }
  }

  async detach(journal: Journal): Promise<void> {
    if (journal.store) await this.#saved();
    this.#journals.delete(journal.writer.guid);
    for (const visit of this.#visits.values()) {
      if (visit.reader.topicName !== journal.writer.topic.name) continue;
      visit.settle(journal);
      visit.serve();
    }
  }

  /** Remembers across restarts that another vendor's reader has a source's changes. */
  noteReader(durableHistory: DurableHistory, source: OriginalWriter, { guid, weft }: EndpointData): void {
    if (weft || source.readers.includes(guid)) return;
    source.readers = [...source.readers, guid].slice(-MAX_STORED_READERS);
    durableHistory.save(source);
  }

  isServing(reader: Guid): boolean {
    return this.#visits.get(reader)?.busy === true;
  }

  served(guid: Guid): void {
    if (guid.startsWith(this.session.config.prefix)) this.#participant.served(guid);
  }

  #visit(reader: EndpointData): Visit {
    const visit = this.#visits.get(reader.guid) ?? new Visit(this, reader);
    visit.reader = reader;
    this.#visits.set(reader.guid, visit);
    return visit;
  }

  reader(reader: EndpointData): void {
    this.#visit(reader).serve();
  }

  readerGone(guid: Guid): void {
    const ending = this.#visits.get(guid)?.close();
    if (!ending) return;
    this.#visits.delete(guid);
    this.#ending.add(ending);
    void ending.finally(() => this.#ending.delete(ending));
  }

  expected(writer: Guid, reader: EndpointData): void {
    const journal = this.#journals.get(writer);
    if (journal) this.#visit(reader).expect(journal);
  }

  settled(writer: Guid, reader: Guid, served: boolean): void {
    const [journal, visit] = [this.#journals.get(writer), this.#visits.get(reader)];
    if (!journal || !visit) return;
    if (served) journal.serves(visit.reader);
    visit.settle(journal);
  }

  parted(writer: Guid, reader: Guid, seq: number): void {
    this.#journals.get(writer)?.parted(reader, seq);
  }

  inquired(writer: Guid, reader: Guid, nonce: number): void {
    if (this.#restoring) return;
    // Until the writer is detached and the reader is known, the replay may not have begun.
    if (this.#journals.get(writer)?.writer.failure || this.#visits.get(reader)?.busy !== false) return;
    this.session.send('replayed', writer, reader, nonce);
  }

  waiting(writer: Guid, reader: EndpointData): void {
    const journal = this.#journals.get(writer);
    if (journal) this.#visit(reader).hold(journal);
  }

  async close(): Promise<void> {
    this.session.system.stop(addresses.durability(this.session.config.prefix));
    for (const guid of [...this.#visits.keys()]) this.readerGone(guid);
    await Promise.all(this.#ending);
    for (const histories of this.#histories.values())
      for (const durableHistory of histories.values()) durableHistory.close();
    this.#histories.clear();
    await this.#saved();
    await this.#store?.close();
  }
}

function historyName({ durability, ownership, partition }: EndpointQos): string {
  return JSON.stringify([durability.kind, ownership.kind, partition.toSorted()]);
}
