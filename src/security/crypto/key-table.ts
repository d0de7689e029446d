// Who may exchange what through one set of sockets, and under which keys. Whatever it does not list is dropped, in
// both directions. The control worker decides, and sends each thread's table the changes.
import { entityIdOf, prefixOf, type Guid, type GuidPrefix } from '../../rtps/messages/guid.js';
import type { KeyMaterial } from '../plugins.js';
import { Opener, Sealer } from './cipher.js';
import { BUILTIN } from './wire.js';

/** The keys of one endpoint. */
export interface EndpointKeys {
  readonly submessage?: KeyMaterial | undefined;
  readonly payload?: KeyMaterial | undefined;
}

export interface PeerKeys {
  readonly isWeft: boolean;
  /** Without an identity, it has no protected channel for Weft's private messages. */
  readonly isAuthenticated: boolean;
  /** This participant's key for whole messages, as the peer has it. */
  readonly issued?: KeyMaterial | undefined;
  /** Both sides seal under this one, so each has a sealer id of its own. */
  readonly exchange?: { readonly key: KeyMaterial; readonly sealerId: number } | undefined;
}

export interface LinkKeys {
  /** The local endpoint's keys, as the remote one has them. */
  readonly issued: EndpointKeys;
  readonly received: EndpointKeys;
  /** The remote endpoint sends without protection of the whole message, though the governance asks for that. */
  readonly isUnwrapped?: boolean;
}

/** One without `keys` is a removal. */
export type KeyUpdate =
  | { readonly type: 'participant'; readonly keys: { readonly message: KeyMaterial | undefined } }
  | { readonly type: 'peer'; readonly prefix: GuidPrefix; readonly keys?: PeerKeys }
  | { readonly type: 'peerKey'; readonly prefix: GuidPrefix; readonly keys: KeyMaterial }
  | { readonly type: 'endpoint'; readonly entityId: number; readonly keys?: EndpointKeys }
  | { readonly type: 'link'; readonly entityId: number; readonly remote: Guid; readonly keys?: LinkKeys };

export interface Sealers {
  readonly submessage: Sealer | undefined;
  readonly payload?: Sealer | undefined;
}

/** A local endpoint and a remote one that may exchange submessages. */
export interface Link {
  readonly localId: number;
  readonly remoteId: number;
  readonly sealers: Sealers;
  readonly receiver?: KeyMaterial['receiver'];
  readonly submessage: Opener | undefined;
  readonly payload?: Opener | undefined;
  readonly isUnwrapped: boolean;
}

class Links extends Map<number, readonly Link[]> {
  change(id: number | undefined, link: Link, isAdded: boolean): void {
    if (id === undefined) return;
    const others = this.get(id)?.filter((other) => other !== link) ?? [];
    if (isAdded) others.push(link);
    if (others.length > 0) this.set(id, others);
    else this.delete(id);
  }
}

export class Peer {
  /** Of its whole messages. */
  opener: Opener | undefined;
  readonly byLocal = new Links();
  readonly byRemote = new Links();
  readonly byKey = new Links();

  constructor(readonly keys: PeerKeys) {
    if (!keys.exchange) return;
    const sealers = { submessage: new Sealer(keys.exchange.key, keys.exchange.sealerId) };
    const both = { sealers, submessage: new Opener(keys.exchange.key), isUnwrapped: true };
    const { writerId, readerId } = BUILTIN.keys;
    this.change({ ...both, localId: writerId, remoteId: readerId }, true);
    this.change({ ...both, localId: readerId, remoteId: writerId }, true);
  }

  find(localId: number, remoteId: number): Link | undefined {
    return this.byRemote.get(remoteId)?.find((link) => link.localId === localId);
  }

  change(link: Link, isAdded: boolean): void {
    this.byLocal.change(link.localId, link, isAdded);
    this.byRemote.change(link.remoteId, link, isAdded);
    this.byKey.change(link.submessage?.material.id, link, isAdded);
  }
}

export class KeyTable {
  /** Of whole messages, where those are protected. */
  sealer: Sealer | undefined;
  readonly endpoints = new Map<number, Sealers>();
  readonly #peers = new Map<GuidPrefix, Peer>();
  readonly #sealerId: number;

  /** `sealerId` is this table's own among those of its participant. The first update must be the participant's. */
  constructor(sealerId: number) {
    this.#sealerId = sealerId;
  }

  /** Only discovery's sockets have any use for what comes without a key. */
  get isForDiscovery(): boolean {
    return this.#sealerId === 0;
  }

  peerAt(bytes: Buffer, at: number): Peer | undefined {
    return this.#peers.get(bytes.toString('hex', at, at + 12));
  }

  /** Makes an addition at once. A removal is returned, and when it is called spares what has been added since. */
  update(update: KeyUpdate): (() => void) | undefined {
    const sealer = (key?: KeyMaterial): Sealer | undefined => key && new Sealer(key, this.#sealerId);
    switch (update.type) {
      case 'participant':
        this.sealer = sealer(update.keys.message);
        return undefined;
      case 'peer':
        return put(this.#peers, update.prefix, update.keys && new Peer(update.keys));
      case 'peerKey': {
        const peer = this.#peers.get(update.prefix);
        if (peer) peer.opener = new Opener(update.keys);
        return undefined;
      }
      case 'endpoint': {
        const { entityId, keys } = update;
        const sealers = keys && { submessage: sealer(keys.submessage), payload: sealer(keys.payload) };
        return put(this.endpoints, entityId, sealers);
      }
      case 'link':
        return this.#link(update.entityId, update.remote, update.keys);
    }
  }

  #link(localId: number, remote: Guid, keys: LinkKeys | undefined): (() => void) | undefined {
    const peer = this.#peers.get(prefixOf(remote));
    const remoteId = entityIdOf(remote);
    const before = peer?.find(localId, remoteId);
    const remove = before && ((): void => peer?.change(before, false));
    const sealers = this.endpoints.get(localId);
    if (!keys || !sealers) return remove;
    remove?.();
    const { issued, received, isUnwrapped = false } = keys;
    const [submessage, payload] = [received.submessage, received.payload].map(
      (key) => key && new Opener(key),
    );
    const receiver = issued.submessage?.receiver;
    peer?.change({ localId, remoteId, sealers, receiver, submessage, payload, isUnwrapped }, true);
    return undefined;
  }
}

function put<K, V>(map: Map<K, V>, key: K, value: V | undefined): (() => void) | undefined {
  if (value !== undefined) return void map.set(key, value);
  const before = map.get(key);
  return () => void (map.get(key) === before && map.delete(key));
}
