// Where DDS Security comes into discovery. It decides which of the participants that announce themselves become peers,
// and it brings built-in topics of its own. `security/` implements it, and only a secured participant loads that.
import type { GuidPrefix } from '../rtps/messages/guid.js';
import type { Locator } from '../rtps/messages/locator.js';
import type { BuiltinIds, BuiltinTopic } from './builtin-topic.js';
import type { Context, DiscoveredParticipant } from './context.js';
import type { EndpointData, GoneReason, ParticipantData } from './data.js';
import type { EndpointDiscovery, EndpointSink } from './endpoint-discovery.js';
import type { ParticipantMessages } from './participant-messages.js';

/** Why security keeps two participants apart. `'refused'` means that the peer refuses this one. */
export type SecurityCause =
  | 'otherAuthority'
  | 'expired'
  | 'revoked'
  | 'noGrant'
  | 'governance'
  | 'notSecured'
  | 'invalid'
  | 'refused'
  | 'pending';

/** A participant that was heard, but that security keeps apart from this one. */
export interface SecurityProblem {
  guidPrefix: string;
  /** As it calls itself. Nothing has verified that. */
  name: string | undefined;
  cause: SecurityCause;
  reason: string;
}

/** What `Discovery` lends. */
export interface SecurityHost {
  readonly context: Context;
  readonly remote: EndpointSink;
  /** Reports a participant that was `found`, and matches its built-in endpoints. */
  admit(peer: DiscoveredParticipant, source: Locator, knownSince: number | undefined): void;
  /** Undoes that. The participant stays found. */
  expel(prefix: GuidPrefix, reason: GoneReason): void;
  /** Forgets a participant altogether. */
  drop(prefix: GuidPrefix, reason: GoneReason): void;
  /** Takes what a participant has said of itself in a way that cannot be forged. */
  revise(data: ParticipantData): void;
}

export interface DiscoverySecurity {
  /** The built-in endpoints that it has beyond `topics`, in BuiltinEndpointSet_t. */
  readonly bits: number;
  /** For protected topics. */
  readonly sedp: Record<EndpointData['kind'], EndpointDiscovery>;
  readonly liveliness: ParticipantMessages;
  /** Takes what plain SEDP finds. */
  readonly plainEndpoints: EndpointSink;
  /** In place of the plain ones, where those would give types away. */
  readonly lookupIds: { requests: BuiltinIds; replies: BuiltinIds } | undefined;
  /** Its own built-in topics, and those of these that the governance has a use for. */
  topicsWith(topics: readonly BuiltinTopic[]): BuiltinTopic[];
  setLocal(data: ParticipantData, payload: Uint8Array): void;
  found(peer: DiscoveredParticipant, source: Locator, knownSince: number | undefined): void;
  /** Told of each plain announcement. Returns whether that may change or end the participant. */
  heeds(prefix: GuidPrefix): boolean;
  changed(peer: DiscoveredParticipant, source: Locator): void;
  rerouted(peer: DiscoveredParticipant): void;
  lost(prefix: GuidPrefix): void;
  /** A participant that has proved who it is, or is about to, and is not admitted yet. */
  handshaking(): GuidPrefix | undefined;
  /** Returns `false` if the peer has no protected channel. */
  sendMessage(to: GuidPrefix, body: Uint8Array): boolean;
  /** Returns the next deadline. */
  flush(): number;
  goodbye(): void;
}
