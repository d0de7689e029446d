// Decides which of the participants that announce themselves become peers (DDS Security 1.1, 8.8.1 to 8.8.6).
//
//   found --handshake--> authenticated --permissions--> in session --its keys--> admitted --expiry--> found
//
// The rest of Weft hears only of those that are admitted. From its session on, a participant is known by what it has
// signed or sent under its keys, and its plain announcements only show that it is there.
import { MalformedError } from '../../core/errors.js';
import { Recent } from '../../core/recent.js';
import type { DiscoveredParticipant } from '../../discovery/context.js';
import type { GoneReason, ParticipantData, SecurityInfo } from '../../discovery/data.js';
import { changeOf, payloadOf } from '../../discovery/parameters.js';
import type { SecurityHost, SecurityProblem } from '../../discovery/secured.js';
import type { Change } from '../../rtps/messages/change.js';
import { ENTITYID_PARTICIPANT, guidOf, type GuidPrefix } from '../../rtps/messages/guid.js';
import type { Locator } from '../../rtps/messages/locator.js';
import { agrees, participantInfo } from '../access/masks.js';
import type { Plugins } from '../credentials.js';
import { BUILTIN } from '../crypto/wire.js';
import { dateOf, labelOf } from '../pki/certificates.js';
import { Refusal, type AuthenticatedPeer, type Permissions } from '../plugins.js';
import { binaryOf, readMessage, tokenOf, writeMessage, type GenericMessage } from '../tokens.js';
import { Channel } from './channel.js';
import type { KeyExchange } from './key-exchange.js';
import { readTrustedData, withEncapsulation } from './participant-data.js';
import { PeerHandshake, type Outgoing } from './peer-handshake.js';
import { hintOf, PENDING, refusalIn } from './refusals.js';
import type { SecureTopics } from './secure-topics.js';

/** Participants that are found but not admitted. For one more, a refused one or else the oldest is forgotten. */
export const MAX_PENDING = 256;
/** Handshake messages that are read in a second, from all senders together. Each may cost a signature. */
const MAX_RATE = 500;
/** Prefixes that are remembered as those of authenticated peers. */
const MAX_PROVED = 16_384;
/** The wall clock may be set, so an expiry is looked at this often. */
const EXPIRY_CHECK = 10_000;
/** The sealer ids of the exchange key. */
const [INITIATOR_SEALER, REPLIER_SEALER] = [0xfe, 0xff];
/** Those of DDS Security, in BuiltinEndpointSet_t. */
const SECURE_BITS = 0x0fff0000;

/** Weft's own messages in the channel: what its announcement leaves out, and the handshake of a match. */
const PROPERTIES = 'weft.properties';
const PRIVATE_MESSAGE = 'weft.message';

interface Session {
  readonly channel: Channel;
  readonly permissions: Permissions;
  /** The first certificate or grant of either side to expire. */
  readonly expiry: { readonly at: number; readonly what: string };
  properties?: Record<string, string>;
}

interface Candidate {
  readonly peer: DiscoveredParticipant;
  source: Locator;
  knownSince: number | undefined;
  handshake?: PeerHandshake | undefined;
  session?: Session | undefined;
  refusal?: Refusal | undefined;
}

export interface AdmissionSetup {
  readonly host: SecurityHost;
  readonly plugins: Plugins;
  readonly keys: KeyExchange;
  readonly topics: () => SecureTopics;
  /** The local announcement, as a handshake signs it. */
  readonly signedData: () => Uint8Array;
  /** For authenticated Weft peers alone. */
  readonly properties: Record<string, string>;
  readonly wallClock: () => number;
  readonly wake: () => void;
}

export class Admission {
  readonly #setup: AdmissionSetup;
  readonly #host: SecurityHost;
  readonly #info: SecurityInfo;
  readonly #candidates = new Map<GuidPrefix, Candidate>();
  readonly #pending = new Set<Candidate>();
  /** To be dropped at the next flush. A reader cannot lose a writer while it delivers from that. */
  readonly #leaving = new Map<GuidPrefix, GoneReason>();
  /** Writers and readers keep the places of a peer that is lost, which one without identity must not take. */
  readonly #proved = new Recent<GuidPrefix, true>(MAX_PROVED);
  #seq = 0;
  #deadline = Infinity;
  #rate = { since: -Infinity, count: 0 };

  constructor(setup: AdmissionSetup) {
    this.#setup = setup;
    const { context } = (this.#host = setup.host);
    this.#info = participantInfo(setup.plugins.accessControl.domainRule);
    context.engine.listen(BUILTIN.handshakes.writerId, (change, from) => {
      const candidate = this.#candidates.get(from);
      if (candidate?.handshake) context.guard('handshake', from, () => this.#receive(candidate, change));
    });
  }

  #isAdmitted({ peer }: Candidate): boolean {
    return this.#host.context.peers.has(peer.data.prefix);
  }

  /** Those of an admitted peer. */
  permissionsOf(prefix: GuidPrefix): Permissions | undefined {
    const candidate = this.#candidates.get(prefix);
    if (!candidate || !this.#isAdmitted(candidate)) return undefined;
    return candidate.session?.permissions ?? this.#setup.plugins.accessControl.unauthenticated;
  }

  problems(): SecurityProblem[] {
    return [...this.#pending].map(({ peer: { data }, refusal }) => ({
      guidPrefix: data.prefix,
      name: data.name,
      cause: refusal?.why ?? 'pending',
      reason: refusal?.message ?? PENDING,
    }));
  }

  /** One that has let its first repeats pass is not waited for: anyone can announce a participant. */
  handshaking(): GuidPrefix | undefined {
    const isBusy = ({ refusal, session, handshake }: Candidate): boolean =>
      !refusal && !!(session || handshake?.isYoung);
    return [...this.#pending].find(isBusy)?.peer.data.prefix;
  }

  found(peer: DiscoveredParticipant, source: Locator, knownSince: number | undefined): void {
    const candidate: Candidate = { peer, source, knownSince };
    this.#candidates.set(peer.data.prefix, candidate);
    this.#hold(candidate);
    this.#screen(candidate);
  }

  #hold(candidate: Candidate): void {
    if (this.#pending.size >= MAX_PENDING) {
      const waiting = [...this.#pending];
      const { peer } =
        waiting.find(({ refusal }) => refusal) ?? waiting.find(({ session }) => !session) ?? waiting[0];
      this.#host.drop(peer.data.prefix, 'leaseExpired');
      const text = `More than ${MAX_PENDING} participants wait to be authenticated. The oldest have to start again.`;
      this.#host.context.limits.warnOnce('pending handshakes', text);
    }
    this.#pending.add(candidate);
  }

  /** Acts on what a plain announcement says. */
  #screen(candidate: Candidate): void {
    const { peer } = candidate;
    const { prefix, security, weft, builtinEndpoints } = peer.data;
    if (security) {
      if (this.#isAdmitted(candidate)) this.#end(candidate, 'removed');
      if (!agrees(this.#info, security.info)) return this.#refuse(candidate, differingGovernance());
      if (!candidate.handshake) candidate.refusal = undefined;
      candidate.handshake ??= this.#handshakeWith(candidate);
      return this.#schedule(candidate);
    }
    if (!this.#setup.plugins.accessControl.domainRule.allowsUnauthenticated) {
      const text = 'It does not use DDS Security, and the governance allows no unauthenticated participants.';
      return this.#refuse(candidate, new Refusal('notSecured', text));
    }
    if (this.#proved.has(prefix)) {
      const text = 'It does not use DDS Security, but has the GUID of a participant that did.';
      return this.#refuse(candidate, new Refusal('notSecured', text));
    }
    const shown = weft && { ...weft, noShm: 'it has no identity' };
    delete (shown as Record<string, string> | undefined)?.shm;
    peer.data = { ...peer.data, weft: shown, builtinEndpoints: builtinEndpoints & ~SECURE_BITS };
    candidate.handshake = undefined;
    if (this.#isAdmitted(candidate))
      return this.#host.context.emit('participant', peer.data, candidate.source);
    this.#setup.keys.addPeer(prefix, { isWeft: !!weft, isAuthenticated: false }, () => {});
    this.#setup.topics().link(peer.data, false);
    this.#admit(candidate);
  }

  #handshakeWith(candidate: Candidate): PeerHandshake {
    const { context } = this.#host;
    const { authentication, accessControl } = this.#setup.plugins;
    const { prefix } = candidate.peer.data;
    const own = () => ({ permissions: accessControl.credential, participantData: this.#setup.signedData() });
    return new PeerHandshake(
      {
        isInitiator: context.prefix < prefix,
        begin: (challenge) => authentication.beginHandshake(context.prefix, prefix, own(), challenge),
        nextIdentity: () => this.#nextIdentity(),
        send: (message) => this.#send(candidate, message),
        authenticated: (peer) => this.#authenticated(candidate, peer),
      },
      context.now,
    );
  }

  #nextIdentity(): GenericMessage['identity'] {
    return {
      source: guidOf(this.#host.context.prefix, BUILTIN.handshakes.writerId),
      seq: BigInt(++this.#seq),
    };
  }

  #send({ peer: { data, route } }: Candidate, message: Outgoing): void {
    const payload = writeMessage({ ...message, participant: guidOf(data.prefix, ENTITYID_PARTICIPANT) });
    const { writerId, readerId } = BUILTIN.handshakes;
    this.#host.context.engine.sendData(
      writerId,
      readerId,
      changeOf(payload, { seq: ++this.#seq }),
      route,
      data.prefix,
    );
  }

  #receive(candidate: Candidate, change: Change): void {
    const { now, prefix } = this.#host.context;
    const message = readMessage(payloadOf(change));
    if (!message.participant.startsWith(prefix)) return;
    const hint = refusalIn(message);
    if (hint) {
      if (!candidate.refusal || candidate.refusal.why === 'refused') this.#refuse(candidate, hint, false);
      return;
    }
    if (now >= this.#rate.since + 1000) this.#rate = { since: now, count: 0 };
    if (++this.#rate.count > MAX_RATE) return;
    try {
      candidate.handshake?.receive(message, now, this.#setup.wallClock());
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      if (!candidate.session) this.#refuse(candidate, error);
    } finally {
      this.#schedule(candidate);
    }
  }

  #refuse(candidate: Candidate, refusal: Refusal, tells = true): void {
    if (this.#isAdmitted(candidate)) return;
    const { prefix, weft, security } = candidate.peer.data;
    candidate.refusal = refusal;
    const text = `Participant ${prefix} is kept out. ${refusal.message}`;
    this.#host.context.limits.warnOnce(`security ${refusal.why}`, text);
    if (tells && weft && security)
      this.#send(candidate, { ...hintOf(refusal), identity: this.#nextIdentity() });
  }

  #authenticated(candidate: Candidate, proof: AuthenticatedPeer): void {
    const { plugins, keys, topics, properties, wallClock } = this.#setup;
    const { context } = this.#host;
    const { peer } = candidate;
    // A peer starts again when it has dropped this participant, so what the two had ends as after an outage.
    if (candidate.session) this.#end(candidate, 'leaseExpired');
    const data = readTrustedData(withEncapsulation(proof.participantData), peer.data, context);
    if (!data.security || !agrees(this.#info, data.security.info)) throw differingGovernance();
    const permissions = plugins.accessControl.validateRemotePermissions(
      proof.identity,
      proof.permissions,
      wallClock(),
    );
    const expiry = firstExpiry(plugins, proof, permissions);
    if (expiry.at <= wallClock()) throw expired(expiry);

    candidate.refusal = undefined;
    peer.data = { ...peer.data, builtinEndpoints: data.builtinEndpoints };
    const channel = new Channel(context, peer, this.#setup.wake, (message) =>
      this.#inChannel(candidate, message),
    );
    candidate.session = { channel, permissions, expiry };
    this.#proved.set(data.prefix, true);
    this.#host.revise(data);
    const sealerId = context.prefix < data.prefix ? INITIATOR_SEALER : REPLIER_SEALER;
    const exchange = { key: plugins.cryptography.exchangeKey(proof.sharedSecret), sealerId };
    keys.addPeer(data.prefix, { isWeft: !!data.weft, isAuthenticated: true, exchange }, (m) =>
      channel.send(m),
    );
    topics().link(data, true);
    // Last, so that the peer has the keys of the built-in topics when it admits this participant.
    const token = { ...tokenOf(PROPERTIES), properties: Object.entries(properties) };
    if (data.weft) channel.send({ classId: PROPERTIES, tokens: [token] });
    this.#admitIfReady(candidate);
  }

  #inChannel(candidate: Candidate, message: GenericMessage): void {
    const { peer, session } = candidate;
    const [token] = message.tokens;
    if (!session) return;
    if (message.classId === PRIVATE_MESSAGE && this.#isAdmitted(candidate))
      return this.#host.context.emit('message', peer.data.prefix, binaryOf(token, 'body'));
    if (message.classId === PROPERTIES) session.properties ??= Object.fromEntries(token?.properties ?? []);
    else this.#setup.keys.receive(peer.data.prefix, message);
    this.#admitIfReady(candidate);
  }

  #admitIfReady(candidate: Candidate): void {
    const { peer, session } = candidate;
    if (this.#isAdmitted(candidate) || !this.#setup.keys.hasKeyOf(peer.data.prefix)) return;
    if (peer.data.weft && !session?.properties) return;
    peer.data = withProperties(peer.data, session);
    this.#admit(candidate);
  }

  #admit(candidate: Candidate): void {
    this.#pending.delete(candidate);
    candidate.refusal = undefined;
    this.#host.admit(candidate.peer, candidate.source, candidate.knownSince);
    candidate.knownSince ??= this.#host.context.now;
  }

  /** A change of DCPSParticipantsSecure. */
  announced({ data }: DiscoveredParticipant, change: Change): void {
    if (change.status !== 0) return void this.#leaving.set(data.prefix, 'left');
    try {
      const revised = readTrustedData(payloadOf(change), data, this.#host.context);
      if (!revised.weft !== !data.weft) throw new MalformedError('It has changed its vendor.');
      const { session } = this.#candidates.get(data.prefix) ?? {};
      this.#host.revise(withProperties({ ...revised, security: data.security }, session));
    } catch (error) {
      throw error instanceof Refusal ? new MalformedError(error.message) : error;
    }
  }

  heeds(prefix: GuidPrefix): boolean {
    const candidate = this.#candidates.get(prefix);
    candidate?.handshake?.wake(this.#host.context.now);
    if (candidate) this.#schedule(candidate);
    return !candidate?.session;
  }

  changed(peer: DiscoveredParticipant, source: Locator): void {
    const candidate = this.#candidates.get(peer.data.prefix);
    if (!candidate) return;
    candidate.source = source;
    if (!candidate.session) this.#screen(candidate);
    else if (this.#isAdmitted(candidate)) this.#host.context.emit('participant', peer.data, source);
  }

  rerouted({ data }: DiscoveredParticipant): void {
    this.#candidates.get(data.prefix)?.session?.channel.reroute();
  }

  sendMessage(to: GuidPrefix, body: Uint8Array): boolean {
    const channel = this.#candidates.get(to)?.session?.channel;
    channel?.send({ classId: PRIVATE_MESSAGE, tokens: [tokenOf(PRIVATE_MESSAGE, [['body', body]])] });
    return channel !== undefined;
  }

  /** Takes the participant back to being found. */
  #end(candidate: Candidate, reason: GoneReason): void {
    this.#host.expel(candidate.peer.data.prefix, reason);
    this.#release(candidate);
    this.#pending.delete(candidate);
    this.#hold(candidate);
  }

  #release(candidate: Candidate): void {
    const { prefix } = candidate.peer.data;
    candidate.session?.channel.close();
    candidate.session = undefined;
    this.#setup.keys.removePeer(prefix);
    this.#setup.topics().forget(prefix);
  }

  lost(prefix: GuidPrefix): void {
    const candidate = this.#candidates.get(prefix);
    if (!candidate) return;
    this.#release(candidate);
    this.#candidates.delete(prefix);
    this.#pending.delete(candidate);
    this.#leaving.delete(prefix);
  }

  #schedule({ handshake, session }: Candidate): void {
    const left = session ? Math.min(EXPIRY_CHECK, session.expiry.at - this.#setup.wallClock()) : Infinity;
    this.#deadline = Math.min(this.#deadline, handshake?.deadline ?? Infinity, this.#host.context.now + left);
  }

  flush(): number {
    for (const [prefix, reason] of this.#leaving) this.#host.drop(prefix, reason);
    const { now } = this.#host.context;
    if (now < this.#deadline) return this.#deadline;
    this.#deadline = Infinity;
    for (const [prefix, candidate] of this.#candidates) {
      const { session, handshake } = candidate;
      handshake?.flush(now);
      if (session?.channel.isOverrun) this.#host.drop(prefix, 'leaseExpired');
      else if (session && session.expiry.at <= this.#setup.wallClock()) {
        this.#end(candidate, 'removed');
        this.#refuse(candidate, expired(session.expiry));
      }
      this.#schedule(candidate);
    }
    return this.#deadline;
  }
}

const withProperties = (data: ParticipantData, session: Session | undefined): ParticipantData =>
  data.weft ? { ...data, weft: { ...data.weft, ...session?.properties } } : data;

const differingGovernance = (): Refusal =>
  new Refusal(
    'governance',
    'Its governance protects messages, discovery or liveliness in another way. Give both the same.',
  );

const expired = ({ what, at }: Session['expiry']): Refusal =>
  new Refusal('expired', `${what} expired at ${dateOf(at)}.`);

function firstExpiry(
  { authentication, accessControl }: Plugins,
  { identity }: AuthenticatedPeer,
  permissions: Permissions,
): Session['expiry'] {
  const expiries = [
    { at: identity.expiresAt, what: `The certificate of ${labelOf(identity.subject)}` },
    { at: permissions.expiresAt, what: `The grant of ${labelOf(identity.subject)}` },
    { at: authentication.identity.expiresAt, what: "This participant's certificate" },
    { at: accessControl.local.expiresAt, what: "This participant's grant" },
  ];
  return expiries.reduce((first, other) => (other.at < first.at ? other : first));
}
