// Carries out what a writer's match with one reader decides: a slot in the ring, or a place in the forwarder.
import { Phase, type SlotClaim, type Start } from '../../ring/slots.js';
import { after } from '../../core/clock.js';
import { messageOf } from '../../core/errors.js';
import { printable, quote } from '../../core/text.js';
import type { EndpointData } from '../../discovery/data.js';
import type { Accept, Grant, Invite, Wish } from '../../matching/messages.js';
import { WriterMachine, type WriterEffects } from '../../matching/writer-machine.js';
import { prefixOf } from '../../rtps/messages/guid.js';
import type { Absences } from './absences.js';
import type { ForwarderControl } from './forwarder-control.js';
import { firstSeqOf, identityOf, isDurable, isReliable, type MatchContext } from './match-context.js';
import { Retry } from '../../negotiation/retry.js';
import { addresses, type LocalEndpoint, type Path, type UdpReader } from '../protocols.js';
import { nameReader } from './short-guid.js';
import type { WireForm } from '../data/wire-forms.js';
import type { WriterRing } from './writer-ring.js';

/** What a match needs of its writer. */
export interface LocalWriter {
  readonly context: MatchContext;
  readonly endpoint: LocalEndpoint;
  readonly ring: WriterRing;
  readonly forwarder: ForwarderControl;
  readonly absences: Absences;
  /** The custom filters that its application can run. */
  readonly customFilters: readonly string[];
  /** The match's match has ended. */
  forget(match: WriterMatch): void;
}

export class WriterMatch implements WriterEffects {
  readonly machine: WriterMachine;
  readonly identity: string;
  readonly participantName: string | undefined;
  path: Path | undefined;
  /** Why the reader declines. */
  objection = '';
  /** The last change before it declined, until it is served again. A decline can overtake the reader's new QoS. */
  declinedAt: number | undefined;
  readonly #writer: LocalWriter;
  readonly #context: MatchContext;
  readonly #retry = new Retry();
  readonly #queues: boolean;
  /** What serves the reader: its own slot, or the forwarder. While it changes from one to the other, both do. */
  #slot: { claim: SlotClaim; start: Start } | undefined;
  #inForwarder = false;
  #queuedAt: number | undefined;
  /** What follows once the application has run the reader's custom filter over the history. */
  #judging: { readonly id: number; join(refused: number[]): void } | undefined;
  #wasJudged = false;
  #cancelExpiry: (() => void) | undefined;
  /** Why the reader's unacknowledged samples are about to be given up, unless it has left of its own accord. */
  #abandons: string | undefined;
  #warned = false;

  constructor(
    writer: LocalWriter,
    public reader: EndpointData,
  ) {
    const { peers, tell } = (this.#context = writer.context);
    const { guid, durability = {} } = writer.endpoint;
    this.#writer = writer;
    this.identity = identityOf(reader, peers);
    this.participantName = peers.nameOf(prefixOf(reader.guid));
    const queues = (this.#queues = 'run' in durability && isDurable(reader.qos));
    this.machine = new WriterMachine(
      { negotiates: !!reader.weft, reliable: isReliable(reader.qos), queues },
      this,
    );
    if (queues) tell(addresses.durability(prefixOf(guid)), 'expected', guid, reader);
  }

  get inForwarder(): boolean {
    return this.#inForwarder;
  }

  /** How far a reliable reader in the ring has come. */
  get acknowledged(): number | undefined {
    const { slots } = this.#writer.ring;
    const claim = this.#slot?.claim;
    const counts = claim && isReliable(this.reader.qos) && slots.phase(claim) === Phase.active;
    return counts ? slots.acknowledged(claim.index) : undefined;
  }

  /** While a reliable reader takes the kept data: the change after which the writer keeps all for it. */
  get reservedAt(): number | undefined {
    return isReliable(this.reader.qos) ? this.#queuedAt : undefined;
  }

  /** The reader has been discovered again, or has changed. */
  update(reader: EndpointData): void {
    this.reader = reader;
    if (this.machine.state === 'suspended') {
      this.#cancelExpiry?.();
      return this.machine.found();
    }
    if (this.#inForwarder) this.#writer.forwarder.update(this.#addressing());
    if (this.machine.shown) this.show(true);
  }

  /** Ends the match, and reports what the reader had not acknowledged. */
  abandon(why: string): void {
    this.#abandons = why;
    this.machine.end();
  }

  /** Warns, once for each outage. */
  gaveUp(
    count: number,
    why = "They did not fit the writer's resourceLimits, and the reader counts them as lost.",
  ): void {
    if (this.#warned || count <= 0) return;
    this.#warned = true;
    const reader = nameReader(this.reader.guid, this.participantName);
    this.#context.warn(
      `Writer on ${quote(this.#writer.endpoint.topicName)} gave up ${count} samples that ${reader} had not acknowledged. ${why}`,
    );
  }

  close(): void {
    this.machine.close();
    this.#cancelExpiry?.();
  }

  nextEpoch(): number {
    return this.#context.nextId();
  }

  repeat(invite: Invite | undefined, waits = false): void {
    if (!invite) this.#retry.stop();
    else if (waits) this.#retry.later(() => this.send(invite));
    else this.#retry.start(() => this.send(invite));
  }

  send(message: Invite | Accept): void {
    this.#context.transmit({ ...message, writer: this.#writer.endpoint.guid, reader: this.reader.guid });
  }

  queue(): void {
    const { guid } = this.#writer.endpoint;
    this.#queuedAt = this.#writer.ring.layout.lastSeq;
    this.#context.tell(addresses.durability(prefixOf(guid)), 'waiting', guid, this.reader);
  }

  dequeue(served: boolean): void {
    const { guid } = this.#writer.endpoint;
    this.#queuedAt = undefined;
    this.#context.tell(addresses.durability(prefixOf(guid)), 'settled', guid, this.reader.guid, served);
  }

  show(matched: boolean): void {
    const handle = addresses.writerHandle(this.#writer.endpoint.guid);
    const { tell, peers } = this.#context;
    if (matched) tell(handle, 'matched', peers.withOwner(this.reader), (this.path as Path).transport);
    else tell(handle, 'unmatched', this.reader.guid);
  }

  connect(wish: Wish, historyEnd: number | undefined, done: (grant: Grant) => void): void {
    this.#judging = undefined;
    if (wish.claim) return done(this.#admit(wish.claim, historyEnd));
    const { peers, tell } = this.#context;
    const why = wish.reason ?? peers.whyNoSharedMemory(prefixOf(this.reader.guid)) ?? 'Static discovery.';
    // The reader's first acknowledgment, which shows the match, can overtake the forwarder's reply.
    this.path = { transport: 'udp', reason: printable(why) };
    const handle = addresses.writerHandle(this.#writer.endpoint.guid);
    const join = (refused?: number[]): void =>
      void this.#joinForwarder(wish, historyEnd, refused).then(
        (owedFrom) => done({ owedFrom }),
        (error) => tell(handle, 'failed', messageOf(error)),
      );
    if (!this.#needsJudging) return join();
    this.#judging = { id: this.#context.nextId(), join };
    this.#wasJudged = true;
    tell(handle, 'judgeHistory', this.reader, this.#judging.id);
  }

  get #needsJudging(): boolean {
    const { customFilters, ring } = this.#writer;
    const { contentFilter, qos } = this.reader;
    const getsHistory = isDurable(qos) && !this.#slot && ring.layout.lastSeq > 0;
    return getsHistory && contentFilter !== undefined && customFilters.includes(contentFilter.className);
  }

  historyJudged(id: number, refused: number[]): void {
    const judging = this.#judging;
    if (judging?.id !== id) return;
    this.#judging = undefined;
    judging.join(refused);
  }

  #admit(claim: SlotClaim, historyEnd: number | undefined): Grant {
    const { peers } = this.#context;
    const { slots, problem: own } = this.#writer.ring;
    const prefix = prefixOf(this.reader.guid);
    const problem = own ?? peers.whyNoSharedMemory(prefix);
    if (problem !== undefined) return { reason: `The writer says: ${problem}` };
    const start =
      slots.notifier(claim.index).name === peers.notifierOf(prefix) &&
      slots.admit(
        claim,
        isDurable(this.reader.qos) ? firstSeqOf(this.#writer.endpoint) : undefined,
        historyEnd,
      );
    if (!start) return { reason: "The reader's slot in the writer's ring was overwritten." };
    this.#writer.absences.forget(this.reader.guid);
    this.declinedAt = undefined;
    this.#leaveRing();
    void this.#leaveForwarder();
    this.#slot = { claim, start };
    this.path = { transport: 'sharedMemory' };
    return { start };
  }

  async #joinForwarder(
    { resumeAt, wasLeft }: Wish,
    historyEnd: number | undefined,
    refused: number[] | undefined,
  ): Promise<number> {
    const { peers } = this.#context;
    const { reader } = this;
    const slot = this.#slot;
    if (wasLeft && resumeAt) this.#writer.absences.confirm(reader, resumeAt - 1);
    else if (this.declinedAt !== undefined) this.#writer.absences.begin(reader, this.declinedAt);
    this.declinedAt = undefined;
    this.#inForwarder = true;
    const owedFrom = await this.#writer.forwarder.add(reader.guid, () => ({
      ...this.#addressing(),
      ...this.#startInForwarder(resumeAt, historyEnd),
      refused,
      reliable: isReliable(reader.qos),
      // Cyclone DDS skips what the first HEARTBEAT lists unless its reader is exactly transient-local.
      // To other vendors' transient and persistent readers, the history is therefore sent as new data.
      durable: reader.weft ? isDurable(reader.qos) : reader.qos.durability.kind === 'transientLocal',
      // A datagram for a group would need a MAC for each member.
      multicast: reader.protects?.origin ? undefined : peers.multicastTo(reader),
      isWeft: reader.weft !== undefined,
      form: this.#form(),
    }));
    // The slot has held the reader's samples in the ring until now.
    if (this.#slot === slot) this.#leaveRing();
    return owedFrom;
  }

  #form(): WireForm {
    const { peers, offered } = this.#context;
    const { guid, qos } = this.#writer.endpoint;
    const { key, hash, wide, keepsOrigin } = peers.dialectOf(prefixOf(this.reader.guid));
    return {
      key,
      hash,
      wide,
      keepsOrigin,
      hidesKey: !this.reader.weft && this.reader.protects?.key,
      representation: this.reader.weft ? qos.dataRepresentation[0] : offered(guid, this.reader),
    };
  }

  /** Where the reader starts, unless the forwarder has kept its place. */
  #startInForwarder(
    resumeAt: number | undefined,
    historyEnd: number | undefined,
  ): Pick<UdpReader, 'firstSeq' | 'matchedAt' | 'skipped' | 'refill'> {
    const { ring, endpoint, absences } = this.#writer;
    const { lastSeq } = ring.layout;
    const had = resumeAt !== undefined && resumeAt <= lastSeq + 1 ? resumeAt - 1 : undefined;
    if (this.#slot && had !== undefined) {
      const { joinedAt } = this.#slot.start;
      return { firstSeq: had + 1, matchedAt: Math.max(had, joinedAt), refill: joinedAt };
    }
    const end = historyEnd ?? lastSeq;
    const { durability = {} } = endpoint;
    // Another vendor's reader takes what the first HEARTBEAT names for the history that it must wait for.
    if ('changes' in durability && !this.reader.weft)
      return { firstSeq: 1, matchedAt: Number(durability.changes) };
    const skipped = absences.end(this.reader.guid, lastSeq, had ?? 0);
    const wasApart = skipped.length > 0;
    if (isDurable(this.reader.qos)) {
      const refill = wasApart ? end : historyEnd;
      return { firstSeq: 1, matchedAt: Math.min(end, had ?? end), skipped, refill };
    }
    const matchedAt = wasApart ? (had ?? end) : end;
    return { firstSeq: matchedAt + 1, matchedAt, skipped };
  }

  #addressing(): Pick<UdpReader, 'guid' | 'route' | 'contentFilter' | 'vendorId'> {
    const { peers } = this.#context;
    const { guid, contentFilter } = this.reader;
    return {
      guid,
      contentFilter,
      route: peers.routeTo(this.reader),
      vendorId: peers.vendorOf(prefixOf(guid)),
    };
  }

  suspend(): boolean {
    const { resumeWindow } = this.#context;
    const why = `Its lease ran out, and it did not return within ${resumeWindow} ms (discovery.resumeWindow).`;
    if (!this.#inForwarder) return false;
    this.#warned = false;
    this.#judging = undefined;
    this.#writer.forwarder.suspend(this.reader.guid);
    this.#cancelExpiry = after(resumeWindow, () => this.abandon(why));
    return true;
  }

  disconnect(): void {
    const { ring, endpoint } = this.#writer;
    const { lastSeq } = ring.layout;
    const why = isReliable(this.reader.qos) ? this.#abandons : undefined;
    const parted = (acknowledged: number | undefined): void => {
      if (acknowledged === undefined) return;
      if (why !== undefined) this.gaveUp(lastSeq - acknowledged, why);
      if (!this.#queues) return;
      const service = addresses.durability(prefixOf(endpoint.guid));
      this.#context.tell(service, 'parted', endpoint.guid, this.reader.guid, why ? acknowledged : lastSeq);
    };
    this.#cancelExpiry?.();
    if (this.#wasJudged) this.show(false);
    [this.#judging, this.#wasJudged] = [undefined, false];
    if (this.#inForwarder) void this.#leaveForwarder().then(parted);
    else if (this.#slot) parted(this.acknowledged ?? lastSeq);
    this.#leaveRing();
    if (this.machine.state === 'ended') this.#writer.forget(this);
  }

  #leaveRing(): void {
    if (!this.#slot) return;
    this.#writer.ring.slots.evict(this.#slot.claim);
    this.#slot = undefined;
    this.#context.notify(this.#writer.endpoint.endpointIndex);
  }

  async #leaveForwarder(): Promise<number | undefined> {
    if (!this.#inForwarder) return undefined;
    this.#inForwarder = false;
    return this.#writer.forwarder.remove(this.reader.guid);
  }
}
