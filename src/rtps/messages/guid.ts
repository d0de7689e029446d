// GUIDs and entity ids (RTPS 2.5, 9.3.1). GUIDs are hex strings so that they work as Map keys and in messages.
import { asBuffer } from '../../core/bytes.js';

/** 32 lower-case hex characters: a prefix, then an entity id. */
export type Guid = string;
/** 24 lower-case hex characters that name a participant. */
export type GuidPrefix = string;

export const GUIDPREFIX_UNKNOWN: GuidPrefix = '000000000000000000000000';

export const ENTITYID_UNKNOWN = 0;
export const ENTITYID_PARTICIPANT = 0x000001c1;
export const ENTITYID_SEDP_PUBLICATIONS_WRITER = 0x000003c2;
export const ENTITYID_SEDP_PUBLICATIONS_READER = 0x000003c7;
export const ENTITYID_SEDP_SUBSCRIPTIONS_WRITER = 0x000004c2;
export const ENTITYID_SEDP_SUBSCRIPTIONS_READER = 0x000004c7;
export const ENTITYID_SPDP_WRITER = 0x000100c2;
export const ENTITYID_SPDP_READER = 0x000100c7;
export const ENTITYID_PARTICIPANT_MESSAGE_WRITER = 0x000200c2;
export const ENTITYID_PARTICIPANT_MESSAGE_READER = 0x000200c7;
export const ENTITYID_TYPE_LOOKUP_REQUEST_WRITER = 0x000300c3;
export const ENTITYID_TYPE_LOOKUP_REQUEST_READER = 0x000300c4;
export const ENTITYID_TYPE_LOOKUP_REPLY_WRITER = 0x000301c3;
export const ENTITYID_TYPE_LOOKUP_REPLY_READER = 0x000301c4;

export function guidOf(prefix: GuidPrefix, entityId: number): Guid {
  return prefix + entityId.toString(16).padStart(8, '0');
}

export function prefixOf(guid: Guid): GuidPrefix {
  return guid.slice(0, 24);
}

export function entityIdOf(guid: Guid): number {
  return Number.parseInt(guid.slice(24), 16);
}

/** The entity id of an application's endpoint. `key` has 24 bits. */
export function userEntityId(key: number, kind: 'writer' | 'reader', keyed: boolean): number {
  const kinds = keyed ? { writer: 0x02, reader: 0x07 } : { writer: 0x03, reader: 0x04 };
  return ((key << 8) | kinds[kind]) >>> 0;
}

/** The entity id of a publisher or subscriber. `key` has 24 bits. */
export function groupEntityId(key: number, kind: 'publisher' | 'subscriber'): number {
  return ((key << 8) | (kind === 'publisher' ? 0x08 : 0x09)) >>> 0;
}

/** The wire form of a GUID or a prefix, which is the same in both byte orders. */
export function guidToBytes(guid: Guid | GuidPrefix): Uint8Array {
  return new Uint8Array(Buffer.from(guid, 'hex'));
}

/** The GUID in the first 16 bytes, or the prefix when there are 12. */
export function guidFromBytes(bytes: Uint8Array): Guid {
  return asBuffer(bytes).toString('hex', 0, 16);
}
