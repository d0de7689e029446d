// Discovery for one participant, as a state machine: datagrams and the time come in; datagrams, events and the
// next deadline go out. Call `flush` after any other call.
import { ddsError } from '../core/errors.js';
import { Engine } from '../rtps/engine.js';
import type { Guid, GuidPrefix } from '../rtps/messages/guid.js';
import { formatLocator, type Locator } from '../rtps/messages/locator.js';
import { defaultLimits, type EngineCounters } from '../rtps/options.js';
import { Announcer } from './announcer.js';
import {
  assertedEndpoints,
  assertedParticipant,
  assertionKey,
  checkRemoteParticipant,
  type RemoteParticipant,
} from './asserted.js';
import type { BuiltinTopic } from './builtin-topic.js';
import { writersAskedAbout } from './builtin-traffic.js';
import type { Context, DiscoveryConfig, DiscoveredParticipant } from './context.js';
import type { EndpointData, GoneReason, ParticipantData, ParticipantLiveliness, Unsettled } from './data.js';
import { DirectoryMember } from './directory-member.js';
import type { Directory } from './directory.js';
import { EndpointDiscovery } from './endpoint-discovery.js';
import { writeEndpoint } from './endpoint-wire.js';
import { guardOf, Limits } from './limits.js';
import type { DirectoryAccess } from './listing.js';
import { maxSampleSize } from './parameters.js';
import { ParticipantDiscovery } from './participant-discovery.js';
import { ParticipantMessages } from './participant-messages.js';
import { PathProbes } from './path-probes.js';
import { MESSAGE_SUBMESSAGE, PROBE_SUBMESSAGE, readMessage, writeMessage } from './private-wire.js';
import { RemoteEndpoints } from './remote-endpoints.js';
import type { DiscoverySecurity, SecurityHost } from './secured.js';
import { TypeLookup } from './type-lookup.js';

/** The participant announcer and detector in BuiltinEndpointSet_t. */
const SPDP_BITS = 3;
/** A call that comes this much after its deadline shows that the process was paused. */
const PAUSE = 25;

export class Discovery {
  readonly #config: DiscoveryConfig;
  readonly #context: Context;
  readonly #peers = new Map<GuidPrefix, DiscoveredParticipant>();
  readonly #ignored = new Set<GuidPrefix>();
  /** By name, or by prefix when participants are static. */
  readonly #assertions = new Map<string, RemoteParticipant>();
  readonly #remote: RemoteEndpoints;
  readonly #probes: PathProbes;
  readonly #topics: BuiltinTopic[] = [];
  // Each protocol is absent in a mode that does without it.
  readonly #announcer?: Announcer;
  readonly #spdp?: ParticipantDiscovery;
  readonly #messages?: ParticipantMessages;
  readonly #sedp?: Record<EndpointData['kind'], EndpointDiscovery>;
  readonly #lookup?: TypeLookup;
  readonly #member?: DirectoryMember;
  readonly #security?: DiscoverySecurity;
  /** Plain SEDP, and the secure one. Only those that are in use. */
  readonly #sedps: Record<EndpointData['kind'], EndpointDiscovery>[] = [];
  /** The sender of the datagram that is being received. */
  #heardLast: GuidPrefix | undefined;
  readonly #events: (() => void)[] = [];
  #dispatching = false;
  #deadline = Infinity;
  #closed = false;

  /** With `access`, the participant is a member of that directory. With that or `secure`, all discovery must be dynamic. */
  constructor(
    config: DiscoveryConfig,
    now: number,
    access?: DirectoryAccess<Directory>,
    secure?: (host: SecurityHost) => DiscoverySecurity,
  ) {
    const { options } = config;
    this.#config = config;
    const context = (this.#context = this.#createContext(now));
    this.#remote = new RemoteEndpoints(context);
    this.#probes = new PathProbes(context, () => this.#spdp?.reroute());
    const security = (this.#security = secure?.(this.#securityHost()));
    if (options.endpoints === 'dynamic') {
      const remote = security?.plainEndpoints ?? this.#remote;
      const writer = new EndpointDiscovery(context, 'writer', remote);
      const reader = new EndpointDiscovery(context, 'reader', remote);
      this.#sedp = { writer, reader };
      this.#lookup = new TypeLookup(context, config.types, security?.lookupIds);
      this.#topics.push(writer.topic, reader.topic, this.#lookup.requests, this.#lookup.replies);
    }
    if (options.participants === 'dynamic') {
      this.#messages = new ParticipantMessages(context);
      this.#topics.push(this.#messages.topic);
      if (security) this.#topics = security.topicsWith(this.#topics);
      const { local } = config;
      const weft = access ? { ...local.weft, directory: access.directory.offer } : local.weft;
      const announcer = new Announcer(context, this.#completed({ ...local, weft }), config.announceTo);
      this.#announcer = announcer;
      security?.setLocal(announcer.local, announcer.payload);
      this.#spdp = this.#createSpdp(announcer, access?.directory);
      this.#member = access && this.#join(access, announcer, this.#spdp);
    }
    for (const sedp of [this.#sedp, security?.sedp])
      if (sedp && this.#topics.includes(sedp.writer.topic)) this.#sedps.push(sedp);
    for (const remote of options.remote) this.#assert(remote);
  }

  #securityHost(): SecurityHost {
    return {
      context: this.#context,
      remote: this.#remote,
      admit: (peer, source, knownSince) => this.#admit(peer, source, knownSince),
      expel: (prefix, reason) => this.#expel(prefix, reason),
      drop: (prefix, reason) => this.#drop(prefix, reason),
      revise: (data) => this.#spdp?.revise(data),
    };
  }

  #createContext(now: number): Context {
    const { local, options, checksum, events, memory } = this.#config;
    const emit: Context['emit'] = (name, ...values) => {
      this.#events.push(() => Reflect.apply(events[name], events, values));
    };
    const limits = new Limits(options, (text) => emit('warning', text), memory);
    const engine = new Engine({
      prefix: local.prefix,
      vendorId: local.vendorId,
      checksum,
      limits: {
        maxSampleSize: Math.min(maxSampleSize(options), memory?.maxSampleSize ?? Infinity),
        ...(memory && { maxBuffered: Math.min(memory.maxBuffered, defaultLimits.maxBuffered) }),
      },
      send: (datagram, to) => this.#config.send(datagram, to),
      onHeard: (prefix, source) => this.#spdp?.heard((this.#heardLast = prefix), source),
      onChecksumFailure: (source) =>
        limits.warnOnce(
          'checksum',
          `A message from ${formatLocator(source)} is dropped: its checksum is missing, wrong or of a kind that is not allowed. If that participant is not found, compare wireProtocol.checksum at both ends.`,
        ),
      onVendorSubmessage: (id, bytes, from) => {
        const peer = this.#peers.get(from);
        if (!peer?.data.weft) return;
        if (id === PROBE_SUBMESSAGE) guard('probe', from, () => this.#probes.receive(peer, bytes));
        if (id !== MESSAGE_SUBMESSAGE) return;
        guard('private message', from, () => {
          const body = readMessage(bytes);
          if (body) emit('message', from, body);
        });
      },
    });
    const guard = guardOf(engine.counters, limits, (prefix) => this.#peers.get(prefix)?.data.name);
    const route: Context['route'] = (locators, heardFrom) =>
      this.#probes.limit(this.#config.route(locators, heardFrom));
    const period: Context['period'] = (name) =>
      Math.max(options[name], this.#config.minRepeatPeriod?.() ?? 0);
    const peers = this.#peers;
    return { prefix: local.prefix, options, engine, limits, peers, now, route, period, emit, guard };
  }

  #join(
    access: DirectoryAccess<Directory>,
    announcer: Announcer,
    spdp: ParticipantDiscovery,
  ): DirectoryMember {
    const member = new DirectoryMember(access, {
      ...{ context: this.#context, announcer, spdp, remote: this.#remote },
      send: (datagram, to) => this.#config.send(datagram, to),
      drop: (prefix, reason) => this.#drop(prefix, reason),
      advance: (now) => this.#advance(now),
    });
    for (const sedp of Object.values(this.#sedp ?? {})) sedp.defer();
    access.directory.join(member);
    member.publishParticipant();
    return member;
  }

  #createSpdp(announcer: Announcer, directory: Directory | undefined): ParticipantDiscovery {
    const { emit } = this.#context;
    const security = this.#security;
    return new ParticipantDiscovery(this.#context, announcer, {
      added: (peer, source, knownSince) =>
        security
          ? security.found(peer, source, knownSince)
          : this.#admit(peer, source, knownSince, directory),
      changed: (peer, source, before) => {
        if (security) return security.changed(peer, source);
        emit('participant', peer.data, source);
        if (peer.data.name !== before.name) this.#applyAssertion(peer);
      },
      rerouted: (peer) => {
        if (this.#peers.has(peer.data.prefix)) this.#probe(peer);
        security?.rerouted(peer);
        for (const topic of this.#topics) topic.reroute(peer);
      },
      provoke: (peer) => (security?.liveliness ?? this.#messages)?.topic.rematch(peer),
      drop: (prefix, reason) => this.#drop(prefix, reason),
      isIgnored: (prefix) => this.#ignored.has(prefix),
      heeds: (prefix) => security?.heeds(prefix) ?? true,
      prefers: (source, other) => this.#config.prefers?.(source, other) ?? false,
      isAlive: (prefix) => this.#config.isAlive?.(prefix) ?? false,
      directory: directory && {
        meet: (sighting, route) => directory.meet(sighting, route),
        watches: (listing) => directory.watches(listing),
        reaches: (listing) => directory.reaches(listing),
        spares: (to, period) => directory.spares(this.#member as DirectoryMember, to, period),
        beforeRound: () => this.#member?.catchUp(),
      },
    });
  }

  #probe(peer: DiscoveredParticipant): void {
    const [locator] = peer.route.locators;
    this.#probes.follow(
      peer,
      locator && this.#config.needsProbes?.(peer.data, locator) ? locator.address : undefined,
    );
  }

  #admit(
    peer: DiscoveredParticipant,
    source: Locator,
    knownSince: number | undefined,
    directory?: Directory,
  ): void {
    this.#peers.set(peer.data.prefix, peer);
    this.#context.emit('participant', peer.data, source, peer.listing !== undefined);
    if (peer.listing) {
      for (const endpoint of peer.listing.endpoints.values())
        if (this.#member?.follows(endpoint.topicName)) this.#remote.set(endpoint);
      return;
    }
    directory?.introduce(peer.data.prefix, peer.route);
    this.#probe(peer);
    this.#beginSedp();
    for (const topic of this.#topics) topic.add(peer);
    for (const sedp of this.#sedps.flatMap(Object.values<EndpointDiscovery>)) sedp.catchUp(peer, knownSince);
    this.#applyAssertion(peer);
  }

  #beginSedp(): void {
    this.#sedp?.writer.begin();
    this.#sedp?.reader.begin();
  }

  /** Matches a listed peer's endpoints of the type lookup, or all of its built-in ones. */
  #matchOnDemand(peer: DiscoveredParticipant, all: boolean): void {
    const { requests, replies } = this.#lookup as TypeLookup;
    peer.usesSedp ||= all;
    if (all) this.#beginSedp();
    for (const topic of all ? this.#topics : [requests, replies]) if (!topic.serves(peer)) topic.add(peer);
  }

  #receive(datagram: Uint8Array, source: Locator): void {
    if (this.#member?.receive(datagram, source)) return;
    this.#heardLast = undefined;
    this.#context.engine.receive(datagram, source, this.#context.now);
    const peer = this.#peers.get(this.#heardLast ?? '');
    if (!peer?.listing || peer.usesSedp) return;
    for (const writerId of writersAskedAbout(datagram)) {
      const topic = this.#topics.find((candidate) => candidate.writerId === writerId);
      if (topic)
        this.#matchOnDemand(peer, topic !== this.#lookup?.requests && topic !== this.#lookup?.replies);
    }
  }

  #completed(local: ParticipantData): ParticipantData {
    const builtinEndpoints = this.#topics.reduce(
      (bits, topic) => bits | topic.bits,
      SPDP_BITS | (this.#security?.bits ?? 0),
    );
    return { ...local, builtinEndpoints, leaseDuration: this.#config.options.leaseDuration };
  }

  #drop(prefix: GuidPrefix, reason: GoneReason): void {
    this.#spdp?.forget(prefix, reason);
    this.#expel(prefix, reason);
    this.#security?.lost(prefix);
    this.#context.limits.free(prefix);
  }

  #expel(prefix: GuidPrefix, reason: GoneReason): void {
    const peer = this.#peers.get(prefix);
    if (!peer) return;
    for (const topic of this.#topics) if (!peer.listing || topic.serves(peer)) topic.remove(peer);
    this.#probes.follow(peer, undefined);
    this.#peers.delete(prefix);
    this.#remote.replace(prefix, [], reason);
    this.#context.emit('participantGone', prefix, reason);
  }

  #assert(remote: RemoteParticipant): void {
    const { guidPrefix: prefix } = remote;
    const { limits, emit } = this.#context;
    this.#assertions.set(assertionKey(remote), remote);
    if (prefix === undefined) {
      for (const peer of this.#peers.values()) if (peer.data.name === remote.name) this.#applyAssertion(peer);
      return;
    }
    // One list can serve every participant in it.
    if (prefix === this.#context.prefix || this.#ignored.has(prefix)) return;
    if (!this.#peers.has(prefix) && !limits.allows('maxRemoteParticipants', this.#peers.size + 1)) return;
    const data = assertedParticipant(remote, prefix, this.#config.local);
    const peer = { data, route: { locators: [], maxDatagram: 0 }, bestEffortMessages: false };
    this.#peers.set(prefix, peer);
    emit('participant', data, undefined);
    this.#applyAssertion(peer);
  }

  #applyAssertion({ data }: DiscoveredParticipant): void {
    if (this.#sedp) return;
    const remote = this.#assertions.get(this.#spdp ? (data.name ?? '') : data.prefix);
    this.#remote.replace(data.prefix, remote ? assertedEndpoints(remote, data.prefix) : []);
  }

  #advance(now: number): void {
    const late = now - Math.max(this.#deadline, this.#context.now);
    this.#context.now = now;
    if (late > PAUSE) this.#spdp?.excusePause(late);
  }

  /** Runs one call: notes the time, does the work, and then gives the events. */
  #step(now: number, work: () => void): void {
    if (this.#closed) return;
    this.#advance(now);
    work();
    if (this.#dispatching) return;
    this.#dispatching = true;
    let given = 0;
    try {
      while (given < this.#events.length && !this.#closed) this.#events[given++]();
    } finally {
      this.#events.splice(0, given);
      this.#dispatching = false;
    }
  }

  get peerCount(): number {
    return this.#peers.size;
  }

  get counters(): EngineCounters {
    return this.#context.engine.counters;
  }

  /** Whether every peer has acknowledged our announcements. */
  get settled(): boolean {
    if (!this.#sedp) return this.#spdp?.greeted ?? true;
    const isSettled = this.#sedps.every(({ writer, reader }) => writer.topic.settled && reader.topic.settled);
    return isSettled && (this.#member?.directory.settled ?? true);
  }

  /** What a reader must wait for before it knows the writers that there are, and their participants know it. */
  unsettled(now: number): Unsettled | undefined {
    this.#step(now, () => {});
    if (this.#announcer?.hasAsked === false) return { waitsFor: 'participants' };
    let unacknowledged: Unsettled | undefined;
    const handshaking = this.#security?.handshaking();
    if (handshaking) return { waitsFor: 'writers', prefix: handshaking };
    for (const { writer, reader } of this.#sedps)
      for (const peer of this.#peers.values()) {
        const { prefix, weft } = peer.data;
        if (weft?.needsIdentity && !this.#security) continue;
        const isListed = !peer.listing || this.#member?.directory.hasEndpointsOf(peer.listing);
        if (!isListed || !writer.topic.hasCaughtUp(prefix)) return { waitsFor: 'writers', prefix };
        if (weft && !reader.topic.hasAcknowledged(peer))
          unacknowledged ??= { waitsFor: 'acknowledgment', prefix };
      }
    return unacknowledged;
  }

  receive(datagram: Uint8Array, source: Locator, now: number): void {
    if (this.#spdp) this.#step(now, () => this.#receive(datagram, source));
  }

  /** Sends all that is due, and returns the next deadline. */
  flush(now: number): number {
    let deadline = Infinity;
    // An event's handler may ask for more work, and work may give more events.
    for (let again = true; again && !this.#closed;) {
      again = false;
      this.#step(now, () => {
        const own = Math.min(
          this.#spdp?.flush() ?? Infinity,
          this.#lookup?.flush() ?? Infinity,
          this.#probes.flush(),
          this.#security?.flush() ?? Infinity,
        );
        deadline = this.#deadline = Math.min(own, this.#context.engine.flush(now));
        again = this.#events.length > 0 && !this.#dispatching;
      });
    }
    return this.#closed ? Infinity : deadline;
  }

  updateLocal(changes: Partial<ParticipantData>, now: number): void {
    this.#step(now, () => {
      this.#announcer?.setLocal(this.#completed({ ...this.#announcer.local, ...changes }));
      if (this.#announcer) this.#security?.setLocal(this.#announcer.local, this.#announcer.payload);
      this.#member?.publishParticipant();
    });
  }

  setAnnounceTo(locators: Locator[], now: number): void {
    this.#step(now, () => this.#announcer?.setTargets(locators));
  }

  /** The interfaces changed: asks `route` again for each peer. */
  reroute(now: number): void {
    this.#step(now, () => this.#spdp?.reroute());
  }

  /** Announces a new or changed local endpoint. Throws `DdsError` if a part of it is too long for RTPS. */
  announce(endpoint: EndpointData, now: number): void {
    this.#step(now, () => {
      (endpoint.protects?.discovery ? this.#security?.sedp : this.#sedp)?.[endpoint.kind].announce(endpoint);
      this.#member?.publish(endpoint.kind, endpoint.guid, () => writeEndpoint(endpoint));
      this.#member?.follow(endpoint.topicName);
    });
  }

  /** A member of a directory reports only the listed endpoints on its own topics, until this is called. */
  followAllTopics(now: number): void {
    this.#step(now, () => this.#member?.follow());
  }

  /** `lastSeq` tells a writer's readers how much they have missed. */
  withdraw(guid: Guid, now: number, lastSeq?: number): void {
    this.#step(now, () => {
      for (const kind of ['writer', 'reader'] as const)
        if (this.#sedps.some((sedp) => sedp[kind].withdraw(guid, lastSeq)))
          this.#member?.publish(kind, guid, undefined, lastSeq);
    });
  }

  /** Adds a participant for static discovery, or replaces the one of that name or prefix. Throws `DdsError`. */
  assertRemote(participant: RemoteParticipant, now: number): void {
    if (this.#sedp) {
      throw ddsError(
        'not-configured',
        `A remote participant cannot be asserted while endpoints are discovered. Set discovery.endpoints to 'static'.`,
      );
    }
    const remote = checkRemoteParticipant('participant', participant, this.#config.options.participants);
    this.#step(now, () => this.#assert(remote));
  }

  /** User traffic renews the lease. */
  heard(prefix: GuidPrefix, now: number): void {
    this.#step(now, () => this.#spdp?.heard(prefix));
  }

  /** Drops a participant that is proved dead. A late datagram of it does not revive it. */
  remove(prefix: GuidPrefix, now: number): void {
    this.#step(now, () => this.#drop(prefix, 'removed'));
  }

  /** Drops a participant for good. */
  ignore(prefix: GuidPrefix, now: number): void {
    this.#ignored.add(prefix);
    this.remove(prefix, now);
  }

  /** Writes one participant message. The caller times them. */
  assertLiveliness(kind: ParticipantLiveliness, now: number): void {
    this.#step(now, () => {
      this.#messages?.assert(kind);
      this.#security?.liveliness.assert(kind);
      this.#member?.publishLiveliness(kind);
    });
  }

  /** Fetches a type and those it depends on. `typeSettled` follows within 2 s, and never during this call. */
  fetchType(id: string, from: GuidPrefix, now: number): void {
    const peer = this.#peers.get(from);
    if (peer?.listing) this.#matchOnDemand(peer, false);
    if (!this.#lookup?.fetch(id, from, now)) this.#context.emit('typeSettled', id);
  }

  /** One unreliable private submessage. Only a Weft peer gets it. */
  sendMessage(to: GuidPrefix, body: Uint8Array): void {
    const peer = this.#peers.get(to);
    if (!peer?.data.weft || this.#closed) return;
    if (this.#security?.sendMessage(to, body)) return;
    const letter = { from: this.#context.prefix, to, body };
    if (peer.listing && !peer.usesSedp && this.#member?.directory.send(letter, peer.listing)) return;
    this.#context.engine.sendVendorSubmessage(MESSAGE_SUBMESSAGE, writeMessage(body), peer.route, to);
  }

  /** Sends what is pending, then the goodbye. Later calls do nothing. */
  close(now: number): void {
    this.#step(now, () => {
      this.#closed = true;
      this.#context.engine.flush(now);
      this.#spdp?.goodbye();
      this.#security?.goodbye();
      this.#member?.directory.leave(this.#member);
      this.#context.engine.flush(now);
    });
  }
}
