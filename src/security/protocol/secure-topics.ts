// The built-in topics of a secured participant (DDS Security 1.1, 7.4), and the protection of each.
import { quote } from '../../core/text.js';
import { BuiltinTopic } from '../../discovery/builtin-topic.js';
import type { DiscoveredParticipant } from '../../discovery/context.js';
import type { EndpointData, ParticipantData } from '../../discovery/data.js';
import { EndpointDiscovery, type EndpointSink } from '../../discovery/endpoint-discovery.js';
import { changeOf, disposal } from '../../discovery/parameters.js';
import { ParticipantMessages } from '../../discovery/participant-messages.js';
import type { DiscoverySecurity, SecurityHost } from '../../discovery/secured.js';
import type { Change } from '../../rtps/messages/change.js';
import * as id from '../../rtps/messages/guid.js';
import { writeInlineQos } from '../../rtps/messages/inline-qos.js';
import { PID_PARTICIPANT_GUID } from '../../rtps/messages/pids.js';
import { VENDOR_CYCLONE } from '../../rtps/messages/wire.js';
import { UNPROTECTED } from '../access/governance.js';
import { BUILTIN } from '../crypto/wire.js';
import type { AccessControl, Protection, TopicRule } from '../plugins.js';
import type { KeyExchange } from './key-exchange.js';

const isSecure = ({ writerId }: BuiltinTopic): boolean => writerId >>> 24 === 0xff;

/** What the rest of Weft must heed of an endpoint's rule. */
export function protectionOf(rule: TopicRule, { domainRule }: AccessControl): EndpointData['protects'] {
  return {
    discovery: rule.protectsDiscovery,
    liveliness: rule.protectsLiveliness,
    key: rule.data.kind === 'encrypt',
    origin: rule.metadata.origin || domainRule.rtps.origin,
  };
}

export class SecureTopics {
  readonly sedp: DiscoverySecurity['sedp'];
  readonly plainEndpoints: EndpointSink;
  readonly lookupIds: DiscoverySecurity['lookupIds'];
  readonly liveliness: ParticipantMessages;
  readonly #participants: BuiltinTopic;
  readonly #host: SecurityHost;
  readonly #access: AccessControl;
  readonly #keys: KeyExchange;
  /** The remote endpoints that secure SEDP has shown. Plain SEDP can neither change nor end them. */
  readonly #protected = new Map<id.GuidPrefix, Set<id.Guid>>();
  #all: BuiltinTopic[] = [];

  constructor(
    host: SecurityHost,
    access: AccessControl,
    keys: KeyExchange,
    announced: (peer: DiscoveredParticipant, change: Change) => void,
  ) {
    const { context } = host;
    [this.#host, this.#access, this.#keys] = [host, access, keys];
    const sink = this.#secureSink();
    this.sedp = {
      writer: new EndpointDiscovery(context, 'writer', sink, BUILTIN.publications),
      reader: new EndpointDiscovery(context, 'reader', sink, BUILTIN.subscriptions),
    };
    this.plainEndpoints = this.#plainSink();
    this.liveliness = new ParticipantMessages(context, BUILTIN.liveliness);
    const topic = { sample: 'participant announcement', depth: 1, durable: true, deliver: announced };
    this.#participants = new BuiltinTopic(context, { ...BUILTIN.participants, ...topic });
    const { discovery, rtps } = access.domainRule;
    const plainWouldShow = discovery.kind === 'encrypt' && rtps.kind !== 'encrypt';
    this.lookupIds = plainWouldShow
      ? { requests: BUILTIN.typeRequests, replies: BUILTIN.typeReplies }
      : undefined;
  }

  #described(endpoint: EndpointData): EndpointData {
    const rule = this.#access.topicRule(endpoint.topicName);
    return { ...endpoint, protects: rule && protectionOf(rule, this.#access) };
  }

  #secureSink(): EndpointSink {
    const { remote, context } = this.#host;
    return {
      set: (endpoint) => {
        const known = this.#protected.get(id.prefixOf(endpoint.guid));
        if (!known) return;
        if (!known.has(endpoint.guid)) {
          if (!context.limits.allows('maxRemoteEndpoints', known.size + 1)) return;
          remote.delete(endpoint.guid, { reason: 'removed' });
          known.add(endpoint.guid);
        }
        remote.set(this.#described(endpoint));
      },
      delete: (guid, departure) => {
        this.#protected.get(id.prefixOf(guid))?.delete(guid);
        remote.delete(guid, departure);
      },
    };
  }

  #plainSink(): EndpointSink {
    const { remote, context } = this.#host;
    const isOpen = (guid: id.Guid): boolean => !this.#protected.get(id.prefixOf(guid))?.has(guid);
    return {
      set: (endpoint) => {
        const described = this.#described(endpoint);
        if (!isOpen(endpoint.guid)) return;
        if (!described.protects?.discovery) return remote.set(described);
        context.limits.warnOnce(
          'plain endpoint',
          `Participant ${id.prefixOf(endpoint.guid)} announces a ${endpoint.kind} on ${quote(endpoint.topicName)} without protection, so that is ignored. Give it an identity and the same governance.`,
        );
      },
      delete: (guid, departure) => void (isOpen(guid) && remote.delete(guid, departure)),
    };
  }

  #protectionOf(topic: BuiltinTopic): Protection {
    const { discovery, liveliness } = this.#access.domainRule;
    return !isSecure(topic) ? UNPROTECTED : topic === this.liveliness.topic ? liveliness : discovery;
  }

  #isNeeded({ writerId }: BuiltinTopic): boolean {
    const { topics } = this.#access.domainRule;
    const isSedp = [id.ENTITYID_SEDP_PUBLICATIONS_WRITER, id.ENTITYID_SEDP_SUBSCRIPTIONS_WRITER].includes(
      writerId,
    );
    return !isSedp || topics.some((rule) => !rule.protectsDiscovery);
  }

  topicsWith(others: readonly BuiltinTopic[]): BuiltinTopic[] {
    const own = [this.sedp.writer.topic, this.sedp.reader.topic, this.liveliness.topic, this.#participants];
    this.#all = [...own, ...others.filter((topic) => this.#isNeeded(topic))];
    for (const topic of this.#all) {
      const policy = { metadata: this.#protectionOf(topic), data: UNPROTECTED, sealerId: 0 };
      this.#keys.addLocal(this.#own(topic.writerId), { ...policy, kind: 'writer' });
      this.#keys.addLocal(this.#own(topic.readerId), { ...policy, kind: 'reader' });
    }
    return this.#all;
  }

  #own(entityId: number): id.Guid {
    return id.guidOf(this.#host.context.prefix, entityId);
  }

  link(data: ParticipantData, isAuthenticated: boolean): void {
    if (isAuthenticated) this.#protected.set(data.prefix, new Set());
    for (const topic of this.#all) {
      if (isSecure(topic) && !isAuthenticated) continue;
      // Cyclone DDS never protects the plain built-in topics, whatever rtps_protection_kind says.
      const isUnwrapped = !isSecure(topic) && data.vendorId === VENDOR_CYCLONE;
      const { writerId, readerId } = topic;
      const [hasWriter, hasReader] = topic.endpointsOf(data);
      if (hasReader) this.#keys.link(this.#own(writerId), id.guidOf(data.prefix, readerId), isUnwrapped);
      if (hasWriter) this.#keys.link(this.#own(readerId), id.guidOf(data.prefix, writerId), isUnwrapped);
    }
  }

  /** Cyclone DDS asserts liveliness in the clear alone. So it is then asked for an answer that nobody else can give. */
  confirmAlive(prefix: id.GuidPrefix): void {
    const peer = this.#host.context.peers.get(prefix);
    if (peer?.data.vendorId === VENDOR_CYCLONE) this.liveliness.topic.rematch(peer);
  }

  forget(prefix: id.GuidPrefix): void {
    this.#protected.delete(prefix);
  }

  announce(payload: Uint8Array): void {
    const keyHash = id.guidToBytes(this.#own(id.ENTITYID_PARTICIPANT));
    this.#participants.write(changeOf(payload, { inlineQos: writeInlineQos({ keyHash }) }), '');
  }

  goodbye(): void {
    this.#participants.write(disposal(PID_PARTICIPANT_GUID, this.#own(id.ENTITYID_PARTICIPANT)), '');
  }
}
