// Connects one local writer to the readers that match it: a slot in its ring, or a lane of its actor.
import { Wait, Word } from '../channel/layout.js';
import { Phase, type SlotClaim, type Start } from '../channel/slots.js';
import { messageOf } from '../core/errors.js';
import { printable } from '../core/text.js';
import type { EndpointData } from '../discovery/data.js';
import { prefixOf, type Guid } from '../rtps/guid.js';
import { historyDepthOf, isDurable, isReliable, type LinkContext, type Links } from './link-context.js';
import { Retry, type Accept, type LinkMessage, type Request } from './link-messages.js';
import { addresses, type Laggard, type LocalEndpoint, type Path } from './protocols.js';
import { WriterRing } from './writer-ring.js';

interface Lane {
  readonly claim: SlotClaim;
  readers: number;
}

interface Link {
  reader: EndpointData;
  readonly epoch: number;
  readonly retry: Retry;
  /** Of the last request or decline. */
  nonce: number;
  /** What serves the reader: its own slot, or a lane. */
  slot?: SlotClaim;
  lane?: Lane;
  /** The reply to the last request, once there is one. */
  accept?: Accept;
  path?: Path;
  /** Whether the handle has been told of the match. */
  matched: boolean;
  waitsFor: string;
}

export class WriterLinks implements Links {
  readonly ring: WriterRing;
  readonly properties: Record<string, string>;
  readonly #context: LinkContext;
  readonly #links = new Map<Guid, Link>();
  /** Durable readers that first get what the durability service has for them. */
  readonly #waiting = new Map<Guid, EndpointData>();
  /** The lane that UDP readers share. One that leaves shared memory in mid-stream gets its own. */
  #mainLane: Lane | undefined;
  #hasActor = false;
  #endpoint: LocalEndpoint;

  constructor(context: LinkContext, writer: LocalEndpoint) {
    this.#context = context;
    this.#endpoint = writer;
    const id = context.nextId();
    const { problem } = (this.ring = WriterRing.create(context.presence, id, writer.capacity, writer.token));
    // A fixed GUID can name a restarted writer, which counts from 1 again. `session` tells the two apart.
    const session = `${context.presence.bell.name.slice(0, 8)}${id}`;
    this.properties =
      problem === undefined
        ? { session, ring: `w${id}`, depth: String(historyDepthOf(writer.qos)) }
        : { session, noRing: problem.slice(0, 200) };
    Object.assign(this.properties, writer.durability);
  }

  get endpoint(): LocalEndpoint {
    return this.#endpoint;
  }

  set endpoint(writer: LocalEndpoint) {
    this.#endpoint = writer;
    if (this.#hasActor) this.#context.system.send(addresses.writer(writer), 'setQos', writer.qos);
  }

  match(reader: EndpointData): void {
    if (!this.properties.run || !isDurable(reader.qos) || this.#links.has(reader.guid))
      return this.#match(reader);
    const { guid } = this.#endpoint;
    if (!this.#waiting.has(reader.guid))
      this.#context.tell(addresses.durability(prefixOf(guid)), 'waiting', guid, reader);
    this.#waiting.set(reader.guid, reader);
  }

  admit(guid: Guid): void {
    const reader = this.#waiting.get(guid);
    this.#waiting.delete(guid);
    if (reader) this.#match(reader);
  }

  #match(reader: EndpointData): void {
    const { system, peers, transmit, nextId } = this.#context;
    const known = this.#links.get(reader.guid);
    if (known) {
      known.reader = reader;
      if (known.lane) {
        const update = {
          guid: reader.guid,
          route: peers.routeTo(reader),
          contentFilter: reader.contentFilter,
          vendorId: peers.vendorOf(prefixOf(reader.guid)),
        };
        system.send(addresses.writer(this.#endpoint), 'updateReader', known.lane.claim.index, update);
      }
      if (known.matched) this.#report(known);
      return;
    }
    const waitsFor = 'It has not answered yet: it may not have discovered this writer, or may not reach it.';
    const link: Link = { reader, epoch: nextId(), retry: new Retry(), nonce: -1, matched: false, waitsFor };
    this.#links.set(reader.guid, link);
    if (reader.weft) {
      const pair = { writer: this.#endpoint.guid, reader: reader.guid };
      link.retry.start(() => transmit({ type: 'invite', epoch: link.epoch, ...pair }));
      return;
    }
    link.path = {
      transport: 'udp',
      reason: peers.whyNoSharedMemory(prefixOf(reader.guid)) ?? 'Static discovery.',
    };
    // A reliable reader proves with its first acknowledgment that it has matched; a best-effort one cannot.
    void this.#serveOverUdp(link).then((served) => served && !isReliable(reader.qos) && this.#report(link));
  }

  readerReady(reader: Guid): void {
    const link = this.#links.get(reader);
    if (link?.lane && !link.reader.weft && !link.matched) this.#report(link);
  }

  receive(message: LinkMessage): void {
    const link = this.#links.get(message.reader);
    if (!link?.reader.weft || message.type === 'invite' || message.type === 'accept') return;
    if (message.nonce === link.nonce && link.accept) this.#context.transmit(link.accept);
    if (message.nonce <= link.nonce) return;
    link.nonce = message.nonce;
    link.accept = undefined;
    if (message.type === 'request') return void this.#connect(link, message);
    link.retry.stop();
    link.waitsFor = `It declines: ${printable(message.reason)}`;
    this.#disconnect(link);
    this.#withdraw(link);
  }

  async #connect(link: Link, { writer, reader, nonce, claim, reason, resumeAt }: Request): Promise<void> {
    const accept: Accept = { type: 'accept', writer, reader, nonce, epoch: link.epoch };
    if (claim) {
      this.#disconnect(link);
      const start = this.#admit(link, claim);
      // The invitations go on: the request may be an old one, whose sender no longer waits for this answer.
      if (typeof start === 'string')
        return this.#context.transmit((link.accept = { ...accept, reason: start }));
      link.path = { transport: 'sharedMemory' };
      link.accept = { ...accept, start };
    } else {
      // The old slot holds the reader's samples in the ring until the new lane does.
      const { slot } = link;
      link.slot = undefined;
      this.#disconnect(link);
      const served = this.#serveOverUdp(link, slot && resumeAt);
      if (slot) this.#evict(slot);
      if (!(await served) || link.nonce !== nonce) return;
      link.path = { transport: 'udp', reason: printable(reason ?? '') };
      link.accept = accept;
    }
    link.retry.stop();
    this.#report(link);
    this.#context.transmit(link.accept);
  }

  /** The first sequence number that a durable reader is sent. */
  #historyStart(): number {
    const { history, resourceLimits } = this.#endpoint.qos;
    return history.kind === 'keepAll'
      ? Math.max(1, this.ring.layout.lastSeq + 1 - resourceLimits.maxSamples)
      : 1;
  }

  #admit(link: Link, claim: SlotClaim): Start | string {
    const { peers } = this.#context;
    const prefix = prefixOf(link.reader.guid);
    const problem = this.ring.problem ?? peers.whyNoSharedMemory(prefix);
    if (problem !== undefined) return `The writer says: ${problem}`;
    const { slots } = this.ring;
    const start =
      slots.bell(claim.index).name === peers.bellOf(prefix) &&
      slots.admit(claim, isDurable(link.reader.qos) ? this.#historyStart() : undefined);
    if (!start) return "The reader's slot in the writer's ring was overwritten.";
    link.slot = claim;
    return start;
  }

  #openLane(fromSeq: number | undefined): Lane {
    const { system, stationBell } = this.#context;
    const writer = this.#endpoint;
    const reliable = isReliable(writer.qos);
    const claim = this.ring.claimForActor(
      { name: stationBell(writer.station).name, token: writer.token },
      reliable,
      fromSeq === undefined,
    );
    const withHistory = fromSeq === undefined && isDurable(writer.qos);
    const start = this.ring.slots.admit(claim, withHistory ? this.#historyStart() : fromSeq);
    if (!start) throw new Error("The writer's ring is damaged. Create the writer again.");
    if (!this.#hasActor)
      system.send(addresses.station(prefixOf(writer.guid), writer.thread), 'startWriter', writer);
    this.#hasActor = true;
    const historyDepth = withHistory ? historyDepthOf(writer.qos) : undefined;
    system.send(addresses.writer(writer), 'openLane', {
      channel: this.ring.handle,
      claim,
      start,
      reliable,
      historyDepth,
    });
    return { claim, readers: 0 };
  }

  /** A reader that gets no lane of its own joins the others, and counts the samples in between as lost. */
  #tryLane(fromSeq: number): Lane | undefined {
    try {
      return fromSeq <= this.ring.layout.lastSeq + 1 ? this.#openLane(fromSeq) : undefined;
    } catch {
      return undefined;
    }
  }

  /** Resolves to whether the link still stands once the actor serves it. */
  async #serveOverUdp(link: Link, resumeAt?: number): Promise<boolean> {
    const { system, peers, tell } = this.#context;
    const { reader } = link;
    try {
      const own = resumeAt ? this.#tryLane(resumeAt) : undefined;
      if (!own) resumeAt = undefined;
      const lane = (link.lane = own ?? (this.#mainLane ??= this.#openLane(undefined)));
      lane.readers++;
      const { lastSeq } = this.ring.layout;
      await system.ask(addresses.writer(this.#endpoint), 'addReader', lane.claim.index, {
        guid: reader.guid,
        reliable: isReliable(reader.qos),
        // Cyclone DDS skips what the first HEARTBEAT lists unless its reader is exactly transient-local.
        // To other vendors' transient and persistent readers, the history is therefore sent as new data.
        durable: reader.weft ? isDurable(reader.qos) : reader.qos.durability.kind === 'transientLocal',
        firstSeq: resumeAt ?? (isDurable(reader.qos) ? 1 : lastSeq + 1),
        matchedAt: resumeAt ? 0 : lastSeq,
        route: peers.routeTo(reader),
        multicast: peers.multicastTo(reader),
        isWeft: reader.weft !== undefined,
        keyForm: peers.keyFormOf(prefixOf(reader.guid)),
        contentFilter: reader.contentFilter,
        vendorId: peers.vendorOf(prefixOf(reader.guid)),
      });
      return link.lane === lane;
    } catch (error) {
      tell(addresses.writerHandle(this.#endpoint.guid), 'failed', messageOf(error));
      return false;
    }
  }

  #evict(slot: SlotClaim): void {
    this.ring.slots.evict(slot);
    this.#context.ring(this.#endpoint.token);
  }

  #disconnect(link: Link): void {
    const { slot, lane } = link;
    const { system } = this.#context;
    const actor = addresses.writer(this.#endpoint);
    link.slot = link.lane = undefined;
    if (slot) this.#evict(slot);
    if (!lane) return;
    system.send(actor, 'removeReader', lane.claim.index, link.reader.guid);
    if (--lane.readers > 0) return;
    if (lane === this.#mainLane) this.#mainLane = undefined;
    this.#evict(lane.claim);
    system.ask(actor, 'closeLane', lane.claim.index).then(
      () => this.ring.slots.free(lane.claim),
      // The writer closed meanwhile.
      () => {},
    );
  }

  #report(link: Link): void {
    link.matched = true;
    this.#context.tell(
      addresses.writerHandle(this.#endpoint.guid),
      'matched',
      link.reader,
      (link.path as Path).transport,
    );
  }

  #withdraw(link: Link): void {
    if (link.matched)
      this.#context.tell(addresses.writerHandle(this.#endpoint.guid), 'unmatched', link.reader.guid);
    link.matched = false;
  }

  unmatch(reader: Guid): void {
    this.#waiting.delete(reader);
    const link = this.#links.get(reader);
    if (!link) return;
    this.#links.delete(reader);
    link.retry.stop();
    this.#withdraw(link);
    this.#disconnect(link);
  }

  /** Frees the slots, and with them the chunks, that a dead participant's readers held. */
  reclaim(bell: string): void {
    this.ring.slots.freeDead((name) => name === bell);
  }

  async laggards(): Promise<Laggard[]> {
    const { slots } = this.ring;
    const local = [...this.#links.values()].flatMap(({ slot, reader }) =>
      slot && isReliable(reader.qos) && slots.phase(slot) === Phase.active
        ? [{ guid: reader.guid, acknowledged: slots.acknowledged(slot.index) }]
        : [],
    );
    const remote = this.#hasActor
      ? await this.#context.system.ask(addresses.writer(this.#endpoint), 'laggards')
      : [];
    const { lastSeq } = this.ring.layout;
    return [...local, ...remote].filter(({ acknowledged }) => acknowledged < lastSeq);
  }

  paths(): Map<Guid, Path | string> {
    const paths = new Map<Guid, Path | string>();
    for (const guid of this.#waiting.keys())
      paths.set(guid, 'It first has to take the data of earlier writers.');
    for (const [guid, link] of this.#links)
      paths.set(guid, link.matched ? (link.path as Path) : link.waitsFor);
    return paths;
  }

  patrol(): void {
    const { layout, slots } = this.ring;
    const { ring, ringStation } = this.#context;
    const { token, station } = this.#endpoint;
    const waits = layout.words[Word.producerWaits] !== Wait.awake;
    if (waits || !layout.intact) ring(token);
    const behind = ({ lane }: Link): boolean =>
      lane !== undefined && (waits || slots.consumed(lane.claim.index) !== layout.lastSeq);
    if (this.#hasActor && [...this.#links.values()].some(behind)) ringStation(station, token);
  }

  /** Slots stay as they are, so that readers on this host can read to the end. */
  async close(): Promise<void> {
    for (const link of this.#links.values()) link.retry.stop();
    this.#links.clear();
    if (this.#hasActor) await this.#context.system.ask(addresses.writer(this.#endpoint), 'close');
    this.ring.delete();
  }
}
