// A change as it travels: bytes, and what RTPS says about them. Whatever keeps, judges or passes on samples without
// being their reader or writer works with this, and need not know of rings or types.
import type { Parameter } from '../../core/bytes.js';
import { Flag } from '../../ring/layout.js';
import { decodeHeaders, type SampleHeaders } from '../../rtps/messages/headers.js';
import type { WireIdentity, InlineQos } from '../../rtps/messages/inline-qos.js';

/** Names a sample in the domain: its writer's GUID, and that writer's number for it. A `SampleInfo` is one. */
export interface SampleIdentity {
  readonly publicationHandle: string;
  readonly sequenceNumber: number;
}

/** @internal The bits of `SerializedSample.flags`. With `keyOnly`, the payload is a serialized key, or empty. */
export const ChangeFlag: Pick<typeof Flag, 'disposed' | 'unregistered' | 'keyOnly'> = Flag;

/** @internal What goes with a payload, as inline QoS. */
export interface SampleParameters {
  readonly keyHash?: Uint8Array | undefined;
  /** Whom the sample is from. On the wire only when that is not the writer that sends it (RTPS 2.5, 8.7.9). */
  readonly identity?: SampleIdentity | undefined;
  /** The sample that this one answers (DDS-RPC 1.0, 7.8.2). */
  readonly relatedIdentity?: SampleIdentity | undefined;
  /** As `encodeHeaders` gives them. */
  readonly headers?: Buffer | undefined;
  readonly parameters?: Parameter[] | undefined;
}

/** @internal */
export interface SerializedSample extends SampleParameters {
  /** With its encapsulation header. One that is handed to a function is valid only during the call. */
  readonly payload: Uint8Array;
  readonly flags: number;
  readonly timestamp: number;
}

/** @internal A sample that a local writer has numbered. */
export type WrittenSample = SerializedSample & { readonly identity: SampleIdentity };

const toWire = (identity: SampleIdentity | undefined): WireIdentity | undefined =>
  identity && { guid: identity.publicationHandle, seq: identity.sequenceNumber };

const fromWire = (identity: WireIdentity | undefined): SampleIdentity | undefined =>
  identity && Object.freeze({ publicationHandle: identity.guid, sequenceNumber: identity.seq });

/** @internal */
export function inlineQosOf({
  keyHash,
  identity,
  relatedIdentity,
  headers,
  parameters,
}: SampleParameters): InlineQos {
  return {
    keyHash,
    originalWriter: toWire(identity),
    related: toWire(relatedIdentity),
    headers,
    others: parameters,
  };
}

/** @internal What a write's options add to the sample's `info`. */
export interface Annotations extends Pick<SampleParameters, 'identity' | 'relatedIdentity'> {
  readonly headers?: SampleHeaders | undefined;
}

/** @internal */
export function annotationsIn({ originalWriter, related, headers }: InlineQos): Annotations | undefined {
  if (!(originalWriter || related || headers)) return undefined;
  return {
    identity: fromWire(originalWriter),
    relatedIdentity: fromWire(related),
    headers: headers && decodeHeaders(headers),
  };
}
