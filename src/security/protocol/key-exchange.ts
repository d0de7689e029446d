// Makes the local keys, trades them with peers, and tells the key tables (DDS Security 1.1, 8.8.7 and 8.8.8).
// An endpoint's keys go only to an endpoint that it is linked with, and `link` is called only for one that may have them.
import { MalformedError } from '../../core/errors.js';
import { Recent } from '../../core/recent.js';
import { entityIdOf, prefixOf, type Guid, type GuidPrefix } from '../../rtps/messages/guid.js';
import type { EndpointKeys, KeyUpdate, PeerKeys } from '../crypto/key-table.js';
import type { Cryptography, KeyMaterial, Protection } from '../plugins.js';
import type { GenericMessage, Token } from '../tokens.js';

/** For each peer: the pairs of endpoints that are not linked, and whose keys are kept in case they will be. */
const MAX_IDLE_PAIRS = 16_384;

const PARTICIPANT_TOKENS = 'dds.sec.participant_crypto_tokens';
const ENDPOINT_TOKENS = {
  writer: 'dds.sec.datawriter_crypto_tokens',
  reader: 'dds.sec.datareader_crypto_tokens',
};

const NO_KEY: KeyMaterial = { transform: 0, id: 0, salt: new Uint8Array(), key: new Uint8Array() };

export type KeyMessage = Pick<GenericMessage, 'classId' | 'tokens' | 'toEndpoint' | 'fromEndpoint'>;

export interface LocalPolicy {
  readonly kind: 'writer' | 'reader';
  readonly metadata: Protection;
  readonly data: Protection;
  /** Of the key table that serves it. */
  readonly sealerId: number;
}

interface Local extends LocalPolicy {
  readonly keys: EndpointKeys;
  readonly linked: Set<Guid>;
}

interface Pair {
  issued?: { readonly by: Local; readonly keys: EndpointKeys };
  tokens?: readonly Token[];
  isUnwrapped?: boolean;
  /** Why it is not in the key table, if it is linked but is not. */
  obstacle?: string | undefined;
}

interface Peer {
  readonly send: (message: KeyMessage) => void;
  hasKey: boolean;
  /** Both by the local GUID and the remote one. */
  readonly linked: Map<string, Pair>;
  readonly idle: Recent<string, Pair>;
}

export class KeyExchange {
  readonly #cryptography: Cryptography;
  readonly #rtps: Protection;
  readonly #messageKey: KeyMaterial | undefined;
  /** To one table, or to all. */
  readonly #update: (update: KeyUpdate, sealerId?: number) => void;
  /** Told of a remote endpoint whose keys have come after `link`. */
  readonly #keyed: (remote: Guid) => void;
  readonly #locals = new Map<Guid, Local>();
  readonly #peers = new Map<GuidPrefix, Peer>();

  constructor(
    cryptography: Cryptography,
    rtps: Protection,
    update: (update: KeyUpdate, sealerId?: number) => void,
    keyed: (remote: Guid) => void,
  ) {
    this.#cryptography = cryptography;
    this.#rtps = rtps;
    this.#update = update;
    this.#keyed = keyed;
    this.#messageKey = cryptography.createKey(rtps);
    update({ type: 'participant', keys: { message: this.#messageKey } });
  }

  addLocal(guid: Guid, policy: LocalPolicy): void {
    const payload = policy.kind === 'writer' ? this.#cryptography.createKey(policy.data) : undefined;
    const keys = { submessage: this.#cryptography.createKey(policy.metadata), payload };
    this.#locals.set(guid, { ...policy, keys, linked: new Set() });
    this.#update({ type: 'endpoint', entityId: entityIdOf(guid), keys }, policy.sealerId);
  }

  removeLocal(guid: Guid): void {
    const local = this.#locals.get(guid);
    if (!local) return;
    for (const remote of local.linked) this.unlink(guid, remote);
    this.#locals.delete(guid);
    this.#update({ type: 'endpoint', entityId: entityIdOf(guid) }, local.sealerId);
  }

  addPeer(prefix: GuidPrefix, { exchange, ...facts }: Omit<PeerKeys, 'issued'>, send: Peer['send']): void {
    const issued = this.#messageKey && this.#cryptography.keyFor(this.#messageKey, this.#rtps);
    this.#peers.set(prefix, { send, hasKey: !issued, linked: new Map(), idle: new Recent(MAX_IDLE_PAIRS) });
    this.#update({ type: 'peer', prefix, keys: { ...facts, issued, exchange } });
    if (issued) send({ classId: PARTICIPANT_TOKENS, tokens: [this.#cryptography.createToken(issued)] });
  }

  removePeer(prefix: GuidPrefix): void {
    const peer = this.#peers.get(prefix);
    if (!peer) return;
    for (const key of peer.linked.keys()) this.#locals.get(key.slice(0, 32))?.linked.delete(key.slice(32));
    this.#peers.delete(prefix);
    this.#update({ type: 'peer', prefix });
  }

  /** Whether the peer's messages can be read. */
  hasKeyOf(prefix: GuidPrefix): boolean {
    return this.#peers.get(prefix)?.hasKey ?? false;
  }

  /** Lets two endpoints exchange data. Returns what stands in the way so far, as a sentence. */
  link(guid: Guid, remote: Guid, isUnwrapped = false): string | undefined {
    const [local, peer, key] = [this.#locals.get(guid), this.#peers.get(prefixOf(remote)), guid + remote];
    if (!local || !peer) return 'It is gone.';
    const known = peer.linked.get(key);
    if (known) return known.obstacle;
    const pair = { ...peer.idle.get(key), isUnwrapped };
    peer.idle.delete(key);
    peer.linked.set(key, pair);
    local.linked.add(remote);
    const { submessage, payload } = local.keys;
    if (pair.issued?.by !== local) {
      const own = submessage && this.#cryptography.keyFor(submessage, local.metadata);
      pair.issued = { by: local, keys: { submessage: own, payload } };
    }
    this.#install(guid, remote, pair);
    const keys = [pair.issued.keys.submessage, payload].filter((each) => each !== undefined);
    // Fast DDS waits for a reader's token even if only the payload is protected, for which that has no key.
    if (keys.length === 0 && local.data.kind !== 'none') keys.push(NO_KEY);
    const tokens = keys.map((each) => this.#cryptography.createToken(each));
    if (tokens.length > 0)
      peer.send({ classId: ENDPOINT_TOKENS[local.kind], tokens, fromEndpoint: guid, toEndpoint: remote });
    return pair.obstacle;
  }

  unlink(guid: Guid, remote: Guid): void {
    const [local, peer, key] = [this.#locals.get(guid), this.#peers.get(prefixOf(remote)), guid + remote];
    const pair = peer?.linked.get(key);
    if (!local || !peer || !pair) return;
    peer.linked.delete(key);
    // The peer sends its keys once, and may not have seen this side let go.
    peer.idle.set(key, pair);
    local.linked.delete(remote);
    this.#update({ type: 'link', entityId: entityIdOf(guid), remote }, local.sealerId);
  }

  #install(guid: Guid, remote: Guid, pair: Pair): void {
    const { by: local, keys: issued } = pair.issued as Required<Pair>['issued'];
    const needsSubmessage = local.metadata.kind !== 'none';
    const needsPayload = local.kind === 'reader' && local.data.kind !== 'none';
    pair.obstacle = 'Its keys have not come yet: it may not have discovered this side, or may not permit it.';
    if ((needsSubmessage || needsPayload) && !pair.tokens) return;
    try {
      // A writer that has one token uses it for both.
      const received = {
        submessage: needsSubmessage
          ? this.#cryptography.readToken(pair.tokens?.[0], local.metadata)
          : undefined,
        payload: needsPayload ? this.#cryptography.readToken(pair.tokens?.at(-1), local.data) : undefined,
      };
      const keys = { issued, received, isUnwrapped: pair.isUnwrapped };
      this.#update({ type: 'link', entityId: entityIdOf(guid), remote, keys }, local.sealerId);
      pair.obstacle = undefined;
    } catch (error) {
      if (!(error instanceof MalformedError)) throw error;
      pair.obstacle = `It has sent keys that cannot be used. ${error.message}`;
    }
  }

  /** Takes a message that has come under the peer's exchange key. Throws `MalformedError`. */
  receive(prefix: GuidPrefix, { classId, tokens, toEndpoint = '', fromEndpoint = '' }: KeyMessage): void {
    const peer = this.#peers.get(prefix);
    if (!peer) return;
    if (classId === PARTICIPANT_TOKENS && this.#messageKey) {
      this.#update({ type: 'peerKey', prefix, keys: this.#cryptography.readToken(tokens[0], this.#rtps) });
      peer.hasKey = true;
    }
    if (!Object.values(ENDPOINT_TOKENS).includes(classId) || prefixOf(fromEndpoint) !== prefix) return;
    const key = toEndpoint + fromEndpoint;
    const pair = peer.linked.get(key);
    if (!pair) return void peer.idle.set(key, { ...peer.idle.get(key), tokens });
    pair.tokens = tokens;
    this.#install(toEndpoint, fromEndpoint, pair);
    this.#keyed(fromEndpoint);
  }
}
