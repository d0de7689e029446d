// Carries out what a reader's match with one writer decides: a slot in the writer's ring, or a stream into the inbox.
import { Phase, type SlotClaim, type Start } from '../../ring/slots.js';
import { messageOf } from '../../core/errors.js';
import { printable, quote } from '../../core/text.js';
import type { EndpointData } from '../../discovery/data.js';
import type { Grant, Request, Wish } from '../../matching/messages.js';
import { ReaderMachine, type Ending, type ReaderEffects } from '../../matching/reader-machine.js';
import { prefixOf } from '../../rtps/messages/guid.js';
import type { Inquiries } from './inquiries.js';
import { decodeHistory, identityOf, isDurable, isReliable, type MatchContext } from './match-context.js';
import { Retry } from '../../negotiation/retry.js';
import {
  addresses,
  type MatchStart,
  type LocalEndpoint,
  type Path,
  type ReaderHandleProtocol,
  type StreamEnd,
} from '../protocols.js';
import type { Address } from '../../runtime/actor-system.js';
import { WriterRing } from './writer-ring.js';

export interface Tenancy {
  readonly ring: WriterRing;
  readonly claim: SlotClaim;
}

/** What a match needs of its reader. */
export interface LocalReader {
  readonly context: MatchContext;
  readonly endpoint: LocalEndpoint;
  readonly inquiries: Inquiries;
  /** By stream. A tenancy outlives its stream until the reader's thread has read to the end. */
  readonly tenancies: Map<number, Tenancy>;
  release(stream: number): void;
  /** Starts the reader's actor, unless it has one. */
  openInbox(): void;
  /** A refused stream may add to the inbox until `ended` resolves. */
  refusing(ended: Promise<void>): void;
}

export class ReaderMatch implements ReaderEffects {
  readonly machine: ReaderMachine;
  readonly identity: string;
  /** Of the current stream, or of the last one. */
  id = 0;
  path: Path = { transport: 'sharedMemory' };
  /** Whether the handle knows that stream. */
  delivered = false;
  readonly #reader: LocalReader;
  readonly #context: MatchContext;
  readonly #handle: Address<ReaderHandleProtocol>;
  readonly #retry = new Retry();
  readonly #paused = new Int32Array(new SharedArrayBuffer(4));
  #isOpen = false;
  #firstId = 0;

  constructor(
    reader: LocalReader,
    public writer: EndpointData,
  ) {
    this.#reader = reader;
    this.#context = reader.context;
    this.#handle = addresses.readerHandle(reader.endpoint.guid);
    this.identity = identityOf(writer, reader.context.peers);
    this.machine = new ReaderMachine(writer.weft !== undefined, this);
  }

  /** The writer has been discovered again, or has changed. */
  update(writer: EndpointData): void {
    const { system, peers, tell } = this.#context;
    this.writer = writer;
    if (this.machine.state === 'suspended') return this.machine.found();
    if (this.delivered) tell(this.#handle, 'writerChanged', this.id, peers.withOwner(writer));
    if (this.path.transport === 'udp')
      system.send(addresses.reader(this.#reader.endpoint), 'reroute', writer.guid, peers.routeTo(writer));
  }

  nextNonce(): number {
    return this.#context.nextId();
  }

  repeat(request: Request | undefined): void {
    if (request) this.#retry.start(() => this.send(request));
    else this.#retry.stop();
  }

  send(request: Request): void {
    this.#context.transmit({ ...request, writer: this.writer.guid, reader: this.#reader.endpoint.guid });
  }

  open(refusal: string | undefined, ready: (wish: Wish) => void): void {
    this.id = this.#context.nextId();
    this.#firstId ||= this.id;
    this.#isOpen = true;
    this.delivered = false;
    // A match that has gone over UDP stays there, where its place is kept.
    const tenancy = (refusal && printable(refusal)) ?? this.path.reason ?? this.#claim();
    if (typeof tenancy === 'object') {
      this.#reader.tenancies.set(this.id, tenancy);
      return ready({ claim: tenancy.claim });
    }
    this.#reader.openInbox();
    this.delivered = true;
    this.#context.tell(
      this.#handle,
      'matchStarted',
      this.id,
      this.#context.peers.withOwner(this.writer),
      this.#start,
    );
    this.#receiveOverUdp(tenancy, undefined, ready);
  }

  /** Without a session, nothing tells a writer from a later one with its GUID, so each match is a stream of its own. */
  get #start(): MatchStart {
    const identity = this.writer.weft ? this.identity : `${this.identity}/${this.#firstId}`;
    const { hash, wide, keepsOrigin } = this.#context.peers.dialectOf(prefixOf(this.writer.guid));
    const hidesKey = !this.writer.weft && this.writer.protects?.key;
    return { identity, paused: this.#paused, forms: { hash, wide, keepsOrigin, hidesKey } };
  }

  /** The durability service must not outrun even a best-effort reader, which would miss the kept data for good. */
  get #holdsWriter(): boolean {
    return isReliable(this.#reader.endpoint.qos) || this.writer.weft?.serves !== undefined;
  }

  /** A slot in the writer's ring, or why there is none. */
  #claim(): Tenancy | string {
    const { peers, ownSegment } = this.#context;
    const { guid, weft } = this.writer;
    const problem = peers.whyNoSharedMemory(prefixOf(guid));
    if (problem !== undefined || !weft) return problem ?? 'Static discovery.';
    if (!/^w\d{1,15}$/.test(weft.ring ?? '')) return `The writer says: ${quote(weft.noRing ?? 'no ring')}`;
    let ring;
    try {
      ring = WriterRing.attach(`${peers.notifierOf(prefixOf(guid))}.${weft.ring}`);
      const notifier = { name: ownSegment.notifier.name, endpointIndex: this.#reader.endpoint.endpointIndex };
      return { ring, claim: ring.claimForReader(notifier, this.#holdsWriter && isReliable(this.writer.qos)) };
    } catch (error) {
      ring?.detach();
      return messageOf(error);
    }
  }

  fallBack(nextSeq: number, reason: string, ready: (wish: Wish) => void): void {
    this.#reader.openInbox();
    this.#receiveOverUdp(reason, nextSeq, ready);
  }

  #receiveOverUdp(reason: string, nextSeq: number | undefined, ready: (wish: Wish) => void): void {
    const { system, peers, tell } = this.#context;
    const { endpoint } = this.#reader;
    const { writer, identity } = this;
    this.path = { transport: 'udp', reason };
    const added = system.ask(addresses.reader(endpoint), 'addWriter', {
      guid: writer.guid,
      identity,
      match: this.id,
      paused: this.#paused,
      reliable: isReliable(endpoint.qos),
      route: peers.routeTo(writer),
      isWeft: writer.weft !== undefined,
      durable: isDurable(writer.qos),
      vendorId: peers.vendorOf(prefixOf(writer.guid)),
      forms: this.#start.forms,
      nextSeq,
    });
    added.then(
      (place) => ready({ reason, ...place }),
      (error) => tell(this.#handle, 'failed', messageOf(error)),
    );
  }

  get #tenancy(): Tenancy {
    return this.#reader.tenancies.get(this.id) as Tenancy;
  }

  isEvicted(): boolean {
    const { ring, claim } = this.#tenancy;
    return ring.slots.phase(claim) === Phase.evicted;
  }

  confirm({ start, owedFrom }: Grant): void {
    const { system, tell } = this.#context;
    if (this.path.transport === 'sharedMemory') this.#deliver(start as Start);
    else if (owedFrom)
      system.send(addresses.reader(this.#reader.endpoint), 'expect', this.writer.guid, owedFrom);
    tell(this.#handle, 'confirmed', this.id);
  }

  #deliver(start: Start): void {
    const { ring, claim } = this.#tenancy;
    const { writer } = this;
    const history = isDurable(this.#reader.endpoint.qos) ? decodeHistory(writer.weft?.history) : undefined;
    this.delivered = true;
    const slotHandle = { channel: ring.handle, claim, start, reliable: this.#holdsWriter, history };
    this.#context.tell(this.#handle, 'matchStarted', this.id, this.#context.peers.withOwner(writer), {
      ...this.#start,
      slotHandle,
    });
  }

  /** Tells the handle where the stream's samples end. */
  close(ending: Ending): void {
    const { system, tell } = this.#context;
    const { id, identity, writer } = this;
    const wasOpen = this.#isOpen;
    this.#isOpen = false;
    // The lease of a writer in shared memory does not run out while it lives.
    const isAway = ending.cause === 'suspended' && this.path.transport === 'udp';
    tell(this.#handle, 'mayResume', this.#start.identity, isAway || ending.cause === 'reopened');
    if (this.path.transport === 'sharedMemory') return void (wasOpen && this.#leaveRing());
    const unlink = ({ until, missed }: StreamEnd): void => {
      if (wasOpen) tell(this.#handle, 'matchEnded', id, until, 'udp');
      if (missed > 0) this.#reader.inquiries.start(writer, missed);
    };
    if (wasOpen) tell(this.#handle, 'finishing', id, ending.cause === 'refused');
    const actor = addresses.reader(this.#reader.endpoint);
    const removed = system.ask(actor, 'removeWriter', { guid: writer.guid, identity, match: id }, ending);
    // It fails only when the reader has closed meanwhile.
    const matchEnded = removed.then(unlink, () => {});
    if (ending.cause === 'refused') this.#reader.refusing(matchEnded);
  }

  #leaveRing(): void {
    const { ring, claim } = this.#tenancy;
    // A writer that admitted the reader and then died, or forgot it, has still published to it.
    const phase = ring.slots.phase(claim);
    if (!this.delivered && (phase === Phase.active || phase === Phase.evicted))
      this.#deliver(ring.slots.startOf(claim));
    if (this.delivered)
      this.#context.tell(this.#handle, 'matchEnded', this.id, ring.layout.lastSeq, 'sharedMemory');
    else this.#reader.release(this.id);
  }
}
