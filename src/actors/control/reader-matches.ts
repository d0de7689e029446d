// One local reader's inbox, and its matches with writers.
import { Layout } from '../../ring/layout.js';
import { OWN_SLOTS, Phase, SlotTable, type SlotClaim, type Start } from '../../ring/slots.js';
import { after } from '../../core/clock.js';
import { Recent } from '../../core/recent.js';
import type { Departure, EndpointData } from '../../discovery/data.js';
import { prefixOf, type Guid } from '../../rtps/messages/guid.js';
import { Inquiries } from './inquiries.js';
import {
  identityOf,
  isDurable,
  isReliable,
  REVISION,
  supports,
  type LinkContext,
  type Links,
} from './match-context.js';
import type { LinkMessage } from '../../negotiation/wire.js';
import { addresses, MAX_PLACES, type LocalEndpoint, type Mismatch, type Path } from '../protocols.js';
import { ReaderLink, type LinkedReader, type Tenancy } from './reader-match.js';
import { Silence } from './silence.js';
import { privateChannel } from './writer-ring.js';

/** Nothing answers a decline, and a writer that misses it may wait for the reader. So it is sent again. */
const DECLINE_DELAYS = [50, 250, 1000, 3000];

export class ReaderLinks implements Links, LinkedReader {
  readonly properties: Record<string, string>;
  readonly inquiries: Inquiries;
  readonly tenancies = new Map<number, Tenancy>();
  readonly silence = new Silence(() => this.context.reannounce(this.endpoint.guid));
  /** Resolves once the writers that the reader has refused can add nothing more to its inbox. */
  refused = Promise.resolve();
  readonly #links = new Map<Guid, ReaderLink>();
  readonly #suspended = new Recent<Guid, ReaderLink>(MAX_PLACES);
  #inbox: Layout | undefined;

  constructor(
    readonly context: LinkContext,
    public endpoint: LocalEndpoint,
  ) {
    // A fixed GUID can name one reader after another, and a writer must not give this one the place of the last.
    this.properties = { session: String(context.nextId()), revision: REVISION };
    this.inquiries = new Inquiries(context, endpoint.guid);
  }

  #take(writer: Guid): ReaderLink | undefined {
    const link = this.#links.get(writer) ?? this.#suspended.get(writer);
    this.#links.delete(writer);
    this.#suspended.delete(writer);
    return link;
  }

  match(writer: EndpointData): void {
    const known = this.#take(writer.guid);
    const isSame = known?.identity === identityOf(writer, this.context.peers);
    const link = isSame ? known : new ReaderLink(this, writer);
    this.#links.set(writer.guid, link);
    if (isSame) return link.update(writer);
    known?.match.end({ cause: 'finished', lastSeq: undefined });
    if (!writer.weft && isReliable(this.endpoint.qos)) this.silence.expect(writer.guid);
    link.match.found();
  }

  refusing(ended: Promise<void>): void {
    this.refused = this.refused.then(() => ended);
  }

  openInbox(): void {
    if (this.#inbox) return;
    const { system, presence, stationBell, tell } = this.context;
    const { guid, capacity, station, thread, token, qos } = this.endpoint;
    const channel = privateChannel(guid, capacity, { name: stationBell(station).name, token });
    const slots = new SlotTable((this.#inbox = new Layout(channel.buffer)));
    const reliable = isReliable(qos);
    const claim = slots.claim({ name: presence.bell.name, token }, reliable, OWN_SLOTS) as SlotClaim;
    const seat = { channel, claim, reliable, start: slots.admit(claim, undefined) as Start };
    tell(addresses.readerHandle(guid), 'inbox', seat);
    system.send(addresses.station(prefixOf(guid), thread), 'startReader', this.endpoint, channel);
  }

  receive(message: LinkMessage, mismatch: Mismatch | undefined): void {
    if (message.type === 'replayed') return this.inquiries.conclude(message.nonce);
    if (message.type !== 'invite' && message.type !== 'accept') return;
    const link = this.#links.get(message.writer);
    if (link) link.match.receive(message);
    else if (message.type === 'invite' && mismatch && mismatch.cause !== 'pending')
      this.#decline(message.writer, mismatch.reason);
  }

  #decline(writer: Guid, reason: string): void {
    const { transmit, nextId } = this.context;
    const decline = { type: 'decline', writer, reader: this.endpoint.guid, nonce: nextId(), reason } as const;
    transmit(decline);
    for (const delay of DECLINE_DELAYS) after(delay, () => transmit(decline));
  }

  unmatch(writer: EndpointData, mismatch: Mismatch): void {
    // A writer that has returned is looked at again once its type is known.
    if (mismatch.cause === 'pending' && this.#suspended.has(writer.guid)) return;
    const link = this.#take(writer.guid);
    if (!link) return;
    this.silence.forget(writer.guid);
    // What a writer sends while the two do not match is not lost, but what it wrote before its own change is owed.
    const changedAt = writer.weft?.changedAt;
    const lastSeq = changedAt === link.writer.weft?.changedAt ? NaN : parseInt(changedAt ?? '');
    const mayReturn = supports(writer, 'absences');
    link.match.end(
      Number.isSafeInteger(lastSeq)
        ? { cause: 'finished', lastSeq, mayReturn }
        : { cause: 'refused', mayReturn },
    );
    if (writer.weft) this.#decline(writer.guid, mismatch.reason);
  }

  gone(writer: Guid, { reason, lastSeq }: Departure): void {
    const link = this.#take(writer);
    this.silence.forget(writer);
    if (!link) return;
    const isKept = link.writer.weft?.run !== undefined && supports(link.writer, 'inquiries');
    const mayBeKept = isKept && isDurable(this.endpoint.qos);
    if (reason !== 'leaseExpired') return link.match.end({ cause: 'finished', lastSeq, mayBeKept });
    link.match.leaseExpired();
    this.#suspended.set(writer, link);
  }

  fallBack(id: number, nextSeq: number, reason: string): void {
    [...this.#links.values()].find((link) => link.id === id)?.match.fallBack(nextSeq, reason);
  }

  release(id: number): void {
    const tenancy = this.tenancies.get(id);
    this.tenancies.delete(id);
    tenancy?.ring.slots.free(tenancy.claim);
    tenancy?.ring.detach();
  }

  paths(): Map<Guid, Path | string> {
    const waiting = 'It has not answered yet: it may not have discovered this reader, or may not reach it.';
    const pathOf = ({ writer, match, path }: ReaderLink): Path | string =>
      writer.weft && match.state !== 'matched' ? waiting : path;
    return new Map([...this.#links].map(([guid, link]) => [guid, pathOf(link)]));
  }

  patrol(): void {
    for (const link of this.#links.values()) {
      const tenancy = link.path.transport === 'sharedMemory' && link.delivered && this.tenancies.get(link.id);
      if (!tenancy) continue;
      const { ring, claim } = tenancy;
      const phase = ring.slots.phase(claim);
      const { lastSeq, intact } = ring.layout;
      const behind =
        ring.slots.consumed(claim.index) !== lastSeq || ring.slots.acknowledged(claim.index) !== lastSeq;
      if (behind || phase !== Phase.active || !intact) return this.context.ring(this.endpoint.token);
    }
  }

  async close(): Promise<undefined> {
    for (const link of this.#links.values()) link.match.close();
    this.#links.clear();
    this.silence.close();
    this.inquiries.close();
    for (const id of [...this.tenancies.keys()]) this.release(id);
    if (this.#inbox) await this.context.system.ask(addresses.reader(this.endpoint), 'close');
  }
}
