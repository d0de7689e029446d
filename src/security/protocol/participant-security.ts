// All of DDS Security for one participant, in the control worker: its part in discovery, and its say in each match.
import { createHash } from 'node:crypto';
import { ddsError } from '../../core/errors.js';
import type { EndpointData, ParticipantData } from '../../discovery/data.js';
import type { DiscoverySecurity, SecurityHost, SecurityProblem } from '../../discovery/secured.js';
import { entityIdOf, prefixOf, type Guid, type GuidPrefix } from '../../rtps/messages/guid.js';
import { agrees, endpointInfo, participantInfo } from '../access/masks.js';
import type { Plugins } from '../credentials.js';
import type { KeyUpdate } from '../crypto/key-table.js';
import { BUILTIN, needsNoKey } from '../crypto/wire.js';
import type { Access, TopicRule } from '../plugins.js';
import { Admission } from './admission.js';
import { KeyExchange } from './key-exchange.js';
import { bigEndian, littleEndian, tokenParameters, writeSignedData } from './participant-data.js';
import { protectionOf, SecureTopics } from './secure-topics.js';

export interface SecuritySetup {
  readonly prefix: GuidPrefix;
  readonly plugins: Plugins;
  /** What only authenticated Weft peers are told. */
  readonly properties: Record<string, string>;
  readonly wallClock: () => number;
  /** To the key table of one sealer id, or to all. Discovery's is 0. */
  readonly update: (update: KeyUpdate, sealerId?: number) => void;
  /** A remote endpoint's keys have come, so `link` may now succeed. */
  readonly keyed: (remote: Guid) => void;
}

export class ParticipantSecurity {
  readonly #setup: SecuritySetup;
  readonly #keys: KeyExchange;
  #admission: Admission | undefined;
  /** Told of each assertion of liveliness that is not protected. */
  confirmAlive: (prefix: GuidPrefix) => void = () => {};

  constructor(setup: SecuritySetup) {
    const { prefix, plugins, update, keyed } = (this.#setup = setup);
    const keys = new KeyExchange(plugins.cryptography, plugins.accessControl.domainRule.rtps, update, keyed);
    this.#keys = keys;
    // The participant's own endpoints may reach each other through a socket too.
    keys.addPeer(prefix, { isWeft: true, isAuthenticated: true }, (message) => keys.receive(prefix, message));
  }

  #tokens(writer: typeof bigEndian): ReturnType<typeof tokenParameters> {
    const { authentication, accessControl } = this.#setup.plugins;
    const info = participantInfo(accessControl.domainRule);
    return tokenParameters(authentication.identityToken, accessControl.permissionsToken, info, writer);
  }

  /** For the participant's announcement. */
  get announced(): ParticipantData['security'] {
    return { tokens: this.#tokens(littleEndian) };
  }

  /** `wake` has discovery flushed soon. */
  join(host: SecurityHost, wake: () => void): DiscoverySecurity {
    const { plugins, properties, wallClock } = this.#setup;
    const keys = this.#keys;
    let signedData: Uint8Array;
    const admission: Admission = new Admission({
      ...{ host, wake, plugins, keys, properties, wallClock },
      topics: () => topics,
      signedData: () => signedData,
    });
    const topics = new SecureTopics(host, plugins.accessControl, keys, admission.announced.bind(admission));
    this.#admission = admission;
    this.confirmAlive = (prefix) => {
      topics.confirmAlive(prefix);
      wake();
    };
    return {
      bits: 3 * (BUILTIN.handshakes.writerBit | BUILTIN.keys.writerBit),
      sedp: topics.sedp,
      liveliness: topics.liveliness,
      plainEndpoints: topics.plainEndpoints,
      lookupIds: topics.lookupIds,
      topicsWith: (others) => topics.topicsWith(others),
      setLocal: (data, payload) => {
        signedData = writeSignedData(data, this.#tokens(bigEndian), host.context);
        topics.announce(payload);
      },
      found: (peer, source, knownSince) => admission.found(peer, source, knownSince),
      heeds: (prefix) => admission.heeds(prefix),
      changed: (peer, source) => admission.changed(peer, source),
      rerouted: (peer) => admission.rerouted(peer),
      lost: (prefix) => admission.lost(prefix),
      handshaking: () => admission.handshaking(),
      sendMessage: (to, body) => admission.sendMessage(to, body),
      flush: () => admission.flush(),
      goodbye: () => topics.goodbye(),
    };
  }

  problems(): SecurityProblem[] {
    return this.#admission?.problems() ?? [];
  }

  /** Throws `DdsError` unless this participant may have the endpoint. */
  check(endpoint: Access): void {
    checkLocal(this.#setup.plugins, endpoint, this.#setup.wallClock());
  }

  #ruleOf({ topicName }: Access): TopicRule {
    return this.#setup.plugins.accessControl.topicRule(topicName) as TopicRule;
  }

  /** Throws as `check` does. */
  addLocal(endpoint: Access & { guid: Guid }, sealerId: number): void {
    this.check(endpoint);
    const { metadata, data } = this.#ruleOf(endpoint);
    this.#keys.addLocal(endpoint.guid, { kind: endpoint.kind, metadata, data, sealerId });
  }

  removeLocal(guid: Guid): void {
    this.#keys.removeLocal(guid);
  }

  /** A local endpoint as it is announced, perhaps in the clear. Two of its properties may name a segment. */
  describe(endpoint: EndpointData): EndpointData {
    const rule = this.#ruleOf(endpoint);
    const weft = { ...endpoint.weft };
    weft.session &&= createHash('sha256').update(weft.session).digest('base64url').slice(0, 16);
    if (weft.noRing) weft.noRing = 'its ring is not in shared memory';
    const protects = protectionOf(rule, this.#setup.plugins.accessControl);
    return { ...endpoint, weft, securityInfo: endpointInfo(rule), protects };
  }

  /** Why another endpoint may match none of this participant's, as a sentence. */
  whyRefused(other: EndpointData): string | undefined {
    const prefix = prefixOf(other.guid);
    if (prefix === this.#setup.prefix) return undefined;
    const permissions = this.#admission?.permissionsOf(prefix);
    // Its end is on its way to the caller, and no keys are given meanwhile.
    if (!permissions) return undefined;
    if (needsNoKey(entityIdOf(other.guid)))
      return 'It has the entity id of a built-in writer that needs no key.';
    const denial = permissions.whyDenied(other);
    if (denial !== undefined || agrees(endpointInfo(this.#ruleOf(other)), other.securityInfo)) return denial;
    return 'Its governance has another topic_rule for the topic. Give both the same governance.';
  }

  get admitsUnauthenticated(): boolean {
    return this.#setup.plugins.accessControl.domainRule.allowsUnauthenticated;
  }

  /** Whether the peer has no identity, and needs one to write the topic. */
  shutsOut(prefix: GuidPrefix, topicName: string): boolean {
    const { unauthenticated } = this.#setup.plugins.accessControl;
    const writer = { kind: 'writer', topicName, qos: { partition: [] } } as const;
    return this.#admission?.permissionsOf(prefix) === unauthenticated && !!unauthenticated.whyDenied(writer);
  }

  /** Gives two endpoints that fit each other's keys. Returns what they still wait for, as a sentence. */
  link(own: Guid, other: Guid): string | undefined {
    const prefix = prefixOf(other);
    const isKnown = prefix === this.#setup.prefix || this.#admission?.permissionsOf(prefix);
    return isKnown ? this.#keys.link(own, other) : 'It is not authenticated.';
  }

  unlink(own: Guid, other: Guid): void {
    this.#keys.unlink(own, other);
  }
}

export function checkLocal({ accessControl: { local } }: Plugins, endpoint: Access, now: number): void {
  const denial = now < local.expiresAt ? local.whyDenied(endpoint) : "This participant's grant has expired.";
  if (denial !== undefined)
    throw ddsError('access-denied', `The ${endpoint.kind} is not permitted. ${denial}`);
}
