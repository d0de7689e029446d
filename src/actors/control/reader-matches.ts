// One local reader's inbox, and its matches with writers.
import { Layout } from '../../ring/layout.js';
import { OWN_SLOTS, Phase, SlotTable, type SlotClaim, type Start } from '../../ring/slots.js';
import { after } from '../../core/clock.js';
import { quote } from '../../core/text.js';
import { Recent } from '../../core/recent.js';
import type { Departure, EndpointData } from '../../discovery/data.js';
import { prefixOf, type Guid, type GuidPrefix } from '../../rtps/messages/guid.js';
import { Inquiries } from './inquiries.js';
import {
  identityOf,
  isDurable,
  isReliable,
  REVISION,
  supports,
  type MatchContext,
  type Matches,
} from './match-context.js';
import type { NegotiationMessage } from '../../negotiation/wire.js';
import { addresses, MAX_PLACES, type LocalEndpoint, type Mismatch, type Path } from '../protocols.js';
import { ReaderMatch, type LocalReader, type Tenancy } from './reader-match.js';
import { Silence } from './silence.js';
import { privateChannel } from './writer-ring.js';

/** Nothing answers a decline, and a writer that misses it may wait for the reader. So it is sent again. */
const DECLINE_DELAYS = [50, 250, 1000, 3000];

export class ReaderMatches implements Matches, LocalReader {
  readonly properties: Record<string, string>;
  readonly inquiries: Inquiries;
  readonly tenancies = new Map<number, Tenancy>();
  readonly silence = new Silence(() => this.context.reannounce(this.endpoint.guid));
  /** Resolves once the writers that the reader has refused can add nothing more to its inbox. */
  refused = Promise.resolve();
  readonly #matches = new Map<Guid, ReaderMatch>();
  readonly #suspended = new Recent<Guid, ReaderMatch>(MAX_PLACES);
  #inbox: Layout | undefined;

  constructor(
    readonly context: MatchContext,
    public endpoint: LocalEndpoint,
  ) {
    // A fixed GUID can name one reader after another, and a writer must not give this one the place of the last.
    this.properties = { session: String(context.nextId()), revision: REVISION };
    this.inquiries = new Inquiries(context, endpoint.guid);
  }

  #take(writer: Guid): ReaderMatch | undefined {
    const match = this.#matches.get(writer) ?? this.#suspended.get(writer);
    this.#matches.delete(writer);
    this.#suspended.delete(writer);
    return match;
  }

  found(writer: EndpointData): void {
    const known = this.#take(writer.guid);
    const isSame = known?.identity === identityOf(writer, this.context.peers);
    const match = isSame ? known : new ReaderMatch(this, writer);
    this.#matches.set(writer.guid, match);
    if (isSame) return match.update(writer);
    known?.machine.end({ cause: 'finished', lastSeq: undefined });
    if (!writer.weft && isReliable(this.endpoint.qos)) this.silence.expect(writer.guid);
    match.machine.found();
  }

  /** A participant that keeps data of the topic has come or returned. What it said before no longer holds. */
  keeperFound(prefix: GuidPrefix): void {
    if (!isDurable(this.endpoint.qos)) return;
    this.inquiries.forget(prefix);
    this.context.tell(addresses.readerHandle(this.endpoint.guid), 'keeperFound');
  }

  refusing(ended: Promise<void>): void {
    this.refused = this.refused.then(() => ended);
  }

  openInbox(): void {
    if (this.#inbox) return;
    const { system, ownSegment, dataTransportNotifier, tell } = this.context;
    const { guid, capacity, dataTransport, thread, endpointIndex, qos } = this.endpoint;
    const channel = privateChannel(guid, capacity, {
      name: dataTransportNotifier(dataTransport).name,
      endpointIndex,
    });
    const slots = new SlotTable((this.#inbox = new Layout(channel.buffer)));
    const reliable = isReliable(qos);
    const claim = slots.claim(
      { name: ownSegment.notifier.name, endpointIndex },
      reliable,
      OWN_SLOTS,
    ) as SlotClaim;
    const slotHandle = { channel, claim, reliable, start: slots.admit(claim, undefined) as Start };
    tell(addresses.readerHandle(guid), 'inbox', slotHandle);
    system.send(addresses.dataTransport(prefixOf(guid), thread), 'startReader', this.endpoint, channel);
  }

  receive(message: NegotiationMessage, mismatch: Mismatch | undefined): void {
    if (message.type === 'replayed') return this.inquiries.answered(message.writer, message.nonce);
    if (message.type !== 'invite' && message.type !== 'accept') return;
    const match = this.#matches.get(message.writer);
    if (match) match.machine.receive(message);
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
    const match = this.#take(writer.guid);
    if (!match) return;
    this.silence.forget(writer.guid);
    // What a writer sends while the two do not match is not lost, but what it wrote before its own change is owed.
    const changedAt = writer.weft?.changedAt;
    const lastSeq = changedAt === match.writer.weft?.changedAt ? NaN : parseInt(changedAt ?? '');
    const mayReturn = supports(writer, 'absences');
    match.machine.end(
      Number.isSafeInteger(lastSeq)
        ? { cause: 'finished', lastSeq, mayReturn }
        : { cause: 'refused', mayReturn },
    );
    if (writer.weft) this.#decline(writer.guid, mismatch.reason);
  }

  gone(writer: Guid, { reason, lastSeq }: Departure): void {
    const match = this.#take(writer);
    this.silence.forget(writer);
    if (!match) return;
    const isKept = match.writer.weft?.run !== undefined && supports(match.writer, 'inquiries');
    const mayBeKept = isKept && isDurable(this.endpoint.qos);
    const isKeptWhole = mayBeKept && match.writer.qos.durabilityService.history.kind === 'keepAll';
    if (reason !== 'leaseExpired')
      return match.machine.end({ cause: 'finished', lastSeq, mayBeKept, isKeptWhole });
    match.machine.leaseExpired();
    this.#suspended.set(writer, match);
  }

  fallBack(id: number, nextSeq: number, reason: string): void {
    [...this.#matches.values()].find((match) => match.id === id)?.machine.fallBack(nextSeq, reason);
  }

  release(id: number): void {
    const tenancy = this.tenancies.get(id);
    this.tenancies.delete(id);
    tenancy?.ring.slots.free(tenancy.claim);
    tenancy?.ring.detach();
  }

  paths(): Map<Guid, Path | string> {
    const waiting = 'It has not answered yet: it may not have discovered this reader, or may not reach it.';
    const pathOf = ({ writer, machine: match, path }: ReaderMatch): Path | string =>
      writer.weft && match.state !== 'matched' ? waiting : path;
    return new Map([...this.#matches].map(([guid, match]) => [guid, pathOf(match)]));
  }

  watchdog(): void {
    let needsLook = false;
    for (const match of this.#matches.values()) {
      const tenancy =
        match.path.transport === 'sharedMemory' && match.delivered && this.tenancies.get(match.id);
      if (!tenancy) continue;
      const { noRing } = match.writer.weft ?? {};
      const problem = this.context.ownSegment.problem ?? (noRing && `The writer says: ${quote(noRing)}`);
      if (problem)
        this.context.tell(addresses.readerHandle(this.endpoint.guid), 'leaveRing', match.id, problem);
      const { ring, claim } = tenancy;
      const phase = ring.slots.phase(claim);
      const { lastSeq, intact } = ring.layout;
      const behind =
        ring.slots.consumed(claim.index) !== lastSeq || ring.slots.acknowledged(claim.index) !== lastSeq;
      needsLook ||= behind || phase !== Phase.active || !intact;
    }
    if (needsLook) this.context.notify(this.endpoint.endpointIndex);
  }

  async close(): Promise<undefined> {
    for (const match of this.#matches.values()) match.machine.close();
    this.#matches.clear();
    this.silence.close();
    this.inquiries.close();
    for (const id of [...this.tenancies.keys()]) this.release(id);
    if (this.#inbox) await this.context.system.ask(addresses.reader(this.endpoint), 'close');
  }
}
