// The three plug-in interfaces of DDS Security 1.1 (8.3, 8.4 and 8.5), with objects in place of its handles.
// None does I/O or reads a clock. `now` is the wall clock, in milliseconds.
import type { SecurityCause } from '../discovery/secured.js';
import type { GuidPrefix } from '../rtps/messages/guid.js';
import type { DistinguishedName } from './pki/names.js';
import type { Token } from './tokens.js';

/** The specification's SecurityException. The message is a sentence. */
export class Refusal extends Error {
  constructor(
    readonly why: SecurityCause,
    message: string,
  ) {
    super(message);
  }
}

/** Whose a certificate is, once it is verified. */
export interface Identity {
  readonly subject: DistinguishedName;
  /** When the first certificate of its chain expires. */
  readonly expiresAt: number;
}

export interface SharedSecret {
  readonly secret: Uint8Array;
  readonly challenge1: Uint8Array;
  readonly challenge2: Uint8Array;
}

/** What each side signs in a handshake, besides its certificate. */
export interface Presented {
  /** The signed permissions document. */
  readonly permissions: Uint8Array;
  /** Its announcement, as a big-endian parameter list. */
  readonly participantData: Uint8Array;
}

export interface AuthenticatedPeer extends Presented {
  readonly identity: Identity;
  readonly sharedSecret: SharedSecret;
  /** The one that the peer chose. */
  readonly challenge: Uint8Array;
}

/** One attempt to authenticate a peer. A message that is refused leaves it as it was. */
export interface Handshake {
  /** What this side repeats until the peer speaks: the request or, from the replier, the plea for one. */
  readonly opening: Token;
  /** Throws `Refusal` or `MalformedError`. */
  process(message: Token, now: number): { answer?: Token; peer?: AuthenticatedPeer };
}

export interface Authentication {
  readonly identity: Identity;
  readonly identityToken: Token;
  /** A prefix that peers can tell belongs to the certificate. */
  adjustPrefix(candidate: GuidPrefix): GuidPrefix;
  /** With `peerChallenge`, only a handshake in which the peer uses that succeeds. */
  beginHandshake(
    local: GuidPrefix,
    remote: GuidPrefix,
    own: Presented,
    peerChallenge?: Uint8Array,
  ): Handshake;
}

export interface Protection {
  readonly kind: 'none' | 'sign' | 'encrypt';
  /** Each receiver gets a MAC of its own, so that none can pose as the sender. */
  readonly origin: boolean;
}

/** ParticipantSecurityAttributes (8.4.2.4). */
export interface DomainRule {
  readonly allowsUnauthenticated: boolean;
  readonly controlsJoining: boolean;
  readonly rtps: Protection;
  readonly discovery: Protection;
  readonly liveliness: Protection;
  readonly topics: readonly TopicRule[];
}

/** EndpointSecurityAttributes (8.4.2.7). */
export interface TopicRule {
  readonly expression: string;
  readonly fits: (topicName: string) => boolean;
  readonly protectsDiscovery: boolean;
  readonly protectsLiveliness: boolean;
  readonly controls: { readonly reader: boolean; readonly writer: boolean };
  readonly metadata: Protection;
  readonly data: Protection;
}

/** A writer or reader, as access control sees it. */
export interface Access {
  readonly kind: 'writer' | 'reader';
  readonly topicName: string;
  readonly qos: { readonly partition: readonly string[] };
}

/** What one participant may do in one domain. */
export interface Permissions {
  readonly expiresAt: number;
  /** A sentence that names the rule, if the endpoint is not allowed. */
  whyDenied(endpoint: Access): string | undefined;
}

export interface AccessControl {
  readonly permissionsToken: Token;
  /** The signed document that peers are shown. */
  readonly credential: Uint8Array;
  readonly domainRule: DomainRule;
  readonly local: Permissions;
  /** Those of a participant that has no identity. */
  readonly unauthenticated: Permissions;
  topicRule(topicName: string): TopicRule | undefined;
  /** Also checks that the peer may join. Throws `Refusal`. */
  validateRemotePermissions(identity: Identity, credential: Uint8Array, now: number): Permissions;
}

/** KeyMaterial_AES_GCM_GMAC (9.5.2.1.1). Plain data, which goes to the threads that send and receive. */
export interface KeyMaterial {
  readonly transform: number;
  readonly id: number;
  readonly salt: Uint8Array;
  readonly key: Uint8Array;
  /** For origin authentication: the key that only the sender and one receiver have. */
  readonly receiver?: { readonly id: number; readonly key: Uint8Array };
}

/** The key factory and the key exchange. The transform is in `crypto/encoder.ts` and `crypto/decoder.ts`. */
export interface Cryptography {
  /** Nothing where nothing is protected. */
  createKey(protection: Protection): KeyMaterial | undefined;
  /** `key` as one receiver gets it. */
  keyFor(key: KeyMaterial, protection: Protection): KeyMaterial;
  /** The key that two participants send their other keys under. */
  exchangeKey(sharedSecret: SharedSecret): KeyMaterial;
  createToken(key: KeyMaterial): Token;
  /** Throws `MalformedError`, also for a key that gives another protection. */
  readToken(token: Token | undefined, protection: Protection): KeyMaterial;
}
