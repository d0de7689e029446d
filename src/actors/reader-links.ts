// Connects one local reader to the writers that match it: a slot in each one's ring, or its actor's inbox.
import { Layout } from '../channel/layout.js';
import { OWN_SLOTS, Phase, SlotTable, type SlotClaim, type Start } from '../channel/slots.js';
import { messageOf } from '../core/errors.js';
import { Recent } from '../core/recent.js';
import { printable, quote } from '../core/text.js';
import type { EndpointData } from '../discovery/data.js';
import { prefixOf, type Guid } from '../rtps/guid.js';
import { isDurable, isReliable, type LinkContext, type Links } from './link-context.js';
import { Retry, type Accept, type LinkMessage, type Request } from './link-messages.js';
import {
  addresses,
  type LocalEndpoint,
  type Mismatch,
  type Path,
  type ReaderHandleProtocol,
} from './protocols.js';
import type { Address } from './runtime.js';
import { privateChannel, WriterRing } from './writer-ring.js';

/** Writers whose place in their stream is remembered after their lease ran out. */
const MAX_REMEMBERED = 1024;

/** Nothing answers a decline, and a writer that misses it may wait for the reader. So it is sent again. */
const DECLINE_DELAYS = [50, 250, 1000, 3000];

/** A fixed GUID can name one writer after another. Each counts from 1, and has a ring of its own. */
const sessionOf = ({ guid, weft }: EndpointData): string => `${guid}${weft?.session}`;

interface Tenancy {
  readonly ring: WriterRing;
  readonly claim: SlotClaim;
}

interface Link {
  readonly id: number;
  /** As `sessionOf`, but it also tells apart the runs of a participant whose writers are asserted. */
  readonly stream: string;
  writer: EndpointData;
  path: Path;
  readonly retry: Retry;
  request?: Request;
  /** Set once the writer has accepted. */
  epoch?: number;
  /** Whether the handle knows the link. */
  delivered: boolean;
  /** Set when it begins to end. A link that is to be opened again keeps its writer's place meanwhile. */
  ended?: boolean;
}

export class ReaderLinks implements Links {
  readonly properties = {};
  readonly #context: LinkContext;
  readonly #handle: Address<ReaderHandleProtocol>;
  readonly #links = new Map<Guid, Link>();
  /** By link. A tenancy outlives its link until the reader's thread has read to the end. */
  readonly #tenancies = new Map<number, Tenancy>();
  readonly #resumeAt = new Recent<string, number>(MAX_REMEMBERED);
  #hasActor = false;

  constructor(
    context: LinkContext,
    public endpoint: LocalEndpoint,
  ) {
    this.#context = context;
    this.#handle = addresses.readerHandle(endpoint.guid);
  }

  match(writer: EndpointData): void {
    const link = this.#links.get(writer.guid);
    if (!link) return this.#open(writer);
    const { system, peers, tell } = this.#context;
    if (sessionOf(writer) !== sessionOf(link.writer)) this.#reopen(link);
    link.writer = writer;
    if (link.ended) return;
    if (link.delivered) tell(this.#handle, 'writerChanged', link.id, writer);
    if (link.path.transport === 'udp') {
      system.send(addresses.reader(this.endpoint), 'reroute', writer.guid, peers.routeTo(writer));
    }
  }

  #open(writer: EndpointData, refusal?: string): void {
    const id = this.#context.nextId();
    const link: Link = {
      id,
      stream: `${sessionOf(writer)}${this.#context.peers.runOf(prefixOf(writer.guid))}`,
      writer,
      path: { transport: 'sharedMemory' },
      retry: new Retry(),
      delivered: false,
    };
    this.#links.set(writer.guid, link);
    const tenancy = refusal ?? this.#claim(writer);
    if (typeof tenancy === 'object') {
      this.#tenancies.set(id, tenancy);
      return this.#request(link, { claim: tenancy.claim });
    }
    this.#startActor();
    link.delivered = true;
    this.#context.tell(this.#handle, 'linked', id, writer, undefined);
    this.#receiveOverUdp(link, tenancy, this.#resumeAt.get(link.stream), false);
    this.#resumeAt.delete(link.stream);
  }

  /** A slot in the writer's ring, or why there is none. */
  #claim({ guid, weft }: EndpointData): Tenancy | string {
    const { peers, presence } = this.#context;
    const problem = peers.whyNoSharedMemory(prefixOf(guid));
    if (problem !== undefined || !weft) return problem ?? 'Static discovery.';
    if (!/^w\d{1,15}$/.test(weft.ring ?? '')) return `The writer says: ${quote(weft.noRing ?? 'no ring')}`;
    let ring;
    try {
      ring = WriterRing.attach(`${peers.bellOf(prefixOf(guid))}.${weft.ring}`);
      const bell = { name: presence.bell.name, token: this.endpoint.token };
      return { ring, claim: ring.claimForReader(bell, isReliable(this.endpoint.qos)) };
    } catch (error) {
      ring?.detach();
      return messageOf(error);
    }
  }

  #startActor(): void {
    if (this.#hasActor) return;
    this.#hasActor = true;
    const { system, presence, stationBell, tell } = this.#context;
    const { guid, capacity, station, token, qos } = this.endpoint;
    const channel = privateChannel(guid, capacity, { name: stationBell(station).name, token });
    const slots = new SlotTable(new Layout(channel.buffer));
    const reliable = isReliable(qos);
    const claim = slots.claim({ name: presence.bell.name, token }, reliable, OWN_SLOTS) as SlotClaim;
    tell(this.#handle, 'inbox', { channel, claim, reliable, start: slots.admit(claim, undefined) as Start });
    system.send(
      addresses.station(prefixOf(guid), this.endpoint.thread),
      'startReader',
      this.endpoint,
      channel,
    );
  }

  #receiveOverUdp(link: Link, reason: string, nextSeq: number | undefined, midStream: boolean): void {
    const { system, peers, tell } = this.#context;
    const { writer } = link;
    link.path = { transport: 'udp', reason };
    const added = system.ask(addresses.reader(this.endpoint), 'addWriter', {
      guid: writer.guid,
      link: link.id,
      reliable: isReliable(this.endpoint.qos),
      route: peers.routeTo(writer),
      isWeft: writer.weft !== undefined,
      durable: isDurable(writer.qos),
      vendorId: peers.vendorOf(prefixOf(writer.guid)),
      nextSeq,
    });
    const proceed = (): void => {
      if (this.#links.get(writer.guid) !== link || link.ended) return;
      if (writer.weft) this.#request(link, { reason, resumeAt: midStream ? nextSeq : undefined });
      else tell(this.#handle, 'confirmed', link.id);
    };
    added.then(proceed, (error) => tell(this.#handle, 'failed', messageOf(error)));
  }

  #request(link: Link, details: Pick<Request, 'claim' | 'reason' | 'resumeAt'>): void {
    const { transmit, nextId } = this.#context;
    const pair = { writer: link.writer.guid, reader: this.endpoint.guid };
    const request = (link.request = { type: 'request', ...pair, nonce: nextId(), ...details });
    link.retry.start(() => transmit(request));
  }

  receive(message: LinkMessage, mismatch: Mismatch | undefined): void {
    const link = this.#links.get(message.writer);
    if (message.type === 'accept') {
      if (link && message.nonce === link.request?.nonce) this.#accepted(link, message);
    } else if (message.type !== 'invite') {
      return;
    } else if (!link) {
      if (mismatch && mismatch.cause !== 'pending') this.#decline(message.writer, mismatch.reason);
    } else if (link.epoch !== undefined && message.epoch > link.epoch) {
      this.#reopen(link);
    } else if (link.request) {
      this.#context.transmit(link.request);
    }
  }

  #accepted(link: Link, { epoch, start, reason }: Accept): void {
    link.retry.stop();
    if (link.epoch !== undefined) return void (epoch > link.epoch && this.#reopen(link));
    if (link.path.transport === 'sharedMemory') {
      const { ring, claim } = this.#tenancies.get(link.id) as Tenancy;
      // A writer that admitted the claim and then forgot the reader has nothing against a new one.
      if (ring.slots.phase(claim) === Phase.evicted) return this.#reopen(link);
      if (!start) return this.#reopen(link, printable(reason ?? 'The writer refused shared memory.'));
      this.#deliver(link, start);
    }
    link.epoch = epoch;
    this.#context.tell(this.#handle, 'confirmed', link.id);
  }

  #deliver(link: Link, start: Start): void {
    const { ring, claim } = this.#tenancies.get(link.id) as Tenancy;
    const { qos } = this.endpoint;
    const historyDepth = isDurable(qos) ? Number(link.writer.weft?.depth) || Infinity : undefined;
    link.delivered = true;
    const seat = { channel: ring.handle, claim, start, reliable: isReliable(qos), historyDepth };
    this.#context.tell(this.#handle, 'linked', link.id, link.writer, seat);
  }

  #reopen(link: Link, refusal?: string): void {
    const reopen = (): void => {
      if (this.#links.get(link.writer.guid) === link) this.#open(link.writer, refusal);
    };
    link.request = link.epoch = undefined;
    if (!link.ended) void this.#end(link, false).then(reopen);
  }

  #decline(writer: Guid, reason: string): void {
    const { transmit, nextId } = this.#context;
    const decline = { type: 'decline', writer, reader: this.endpoint.guid, nonce: nextId(), reason } as const;
    transmit(decline);
    for (const delay of DECLINE_DELAYS) setTimeout(() => transmit(decline), delay).unref();
  }

  /** Tells the handle where the link's samples end. */
  async #end(link: Link, drain: boolean): Promise<void> {
    const { system, tell } = this.#context;
    const tenancy = this.#tenancies.get(link.id);
    const { writer } = link;
    if (link.ended) return;
    link.ended = true;
    link.retry.stop();
    if (link.path.transport === 'udp') {
      // It fails only when the reader has closed meanwhile.
      const end = await system
        .ask(addresses.reader(this.endpoint), 'removeWriter', writer.guid, drain)
        .catch(() => {});
      if (end && end.nextSeq > 1) this.#remember(link, end.nextSeq);
      tell(this.#handle, 'unlinked', link.id, end?.inboxSeq ?? 0, 'udp');
    } else if (tenancy) {
      const { slots, layout } = tenancy.ring;
      // A writer that admitted the reader and then died, or forgot it, has still published to it.
      const phase = slots.phase(tenancy.claim);
      if (!link.delivered && (phase === Phase.active || phase === Phase.evicted)) {
        this.#deliver(link, slots.startOf(tenancy.claim));
      }
      if (link.delivered) tell(this.#handle, 'unlinked', link.id, layout.lastSeq, 'sharedMemory');
      else this.release(link.id);
    }
  }

  #remember({ writer, stream }: Link, nextSeq: number): void {
    if (this.#links.get(writer.guid)?.request) return;
    this.#resumeAt.set(stream, nextSeq);
  }

  unmatch(writer: Guid, mismatch?: Mismatch): void {
    const link = this.#links.get(writer);
    if (!link) return;
    this.#links.delete(writer);
    // What a writer sends while the two do not match is not lost.
    void this.#end(link, !mismatch).then(() => mismatch && this.#resumeAt.delete(link.stream));
    if (mismatch && link.writer.weft) this.#decline(writer, mismatch.reason);
  }

  fallBack(id: number, nextSeq: number, reason: string): void {
    const link = [...this.#links.values()].find((candidate) => candidate.id === id);
    if (link?.path.transport !== 'sharedMemory' || !link.delivered || link.ended) return;
    this.#startActor();
    link.epoch = undefined;
    this.#receiveOverUdp(link, reason, nextSeq, true);
  }

  release(id: number): void {
    const tenancy = this.#tenancies.get(id);
    this.#tenancies.delete(id);
    tenancy?.ring.slots.free(tenancy.claim);
    tenancy?.ring.detach();
  }

  paths(): Map<Guid, Path | string> {
    const waiting = 'It has not answered yet: it may not have discovered this reader, or may not reach it.';
    const pathOf = (link: Link): Path | string =>
      link.writer.weft && link.epoch === undefined ? waiting : link.path;
    return new Map([...this.#links].map(([guid, link]) => [guid, pathOf(link)]));
  }

  patrol(): void {
    for (const link of this.#links.values()) {
      const tenancy =
        link.path.transport === 'sharedMemory' && link.delivered && this.#tenancies.get(link.id);
      if (!tenancy) continue;
      const { ring, claim } = tenancy;
      const phase = ring.slots.phase(claim);
      const { lastSeq, intact } = ring.layout;
      const behind =
        ring.slots.consumed(claim.index) !== lastSeq || ring.slots.acknowledged(claim.index) !== lastSeq;
      if (behind || phase !== Phase.active || !intact) return this.#context.ring(this.endpoint.token);
    }
  }

  async close(): Promise<void> {
    for (const link of this.#links.values()) link.retry.stop();
    this.#links.clear();
    for (const id of [...this.#tenancies.keys()]) this.release(id);
    if (this.#hasActor) await this.#context.system.ask(addresses.reader(this.endpoint), 'close');
  }
}
