// The request and reply messages of the TypeLookup service (XTypes 7.6.3.3).
import { MalformedError } from '../core/errors.js';
import { hashMemberId } from '../types/member-id.js';
import { blankIdentifier, identifierLayout, type Identifier } from './type-identifier.js';
import { sizedIdsLayout, type SizedId } from './type-information.js';
import { blankObject, objectLayout, type TypeObject } from './type-object.js';
import { decode, encode, sequence, type Stream } from './xcdr2.js';

export const GET_TYPES = 0x018252d3;
export const GET_DEPENDENCIES = 0x05aafb31;
export const REMOTE_EX_UNKNOWN_OPERATION = 4;

/** The size of a request or reply. */
export const MAX_MESSAGE_BYTES = 4 << 20;
/** Identifiers or objects in one list. */
export const MAX_LIST = 4096;

const CDR2_BE = 0x06;
const CDR2_LE = 0x07;

/** A SampleIdentity: a request has its own, and a reply has its request's. */
export interface Identity {
  writerGuid: string;
  seqHigh: number;
  seqLow: number;
}

export interface Request {
  identity: Identity;
  instanceName: string;
  operation: number;
  ids: Identifier[];
}

export interface Reply {
  identity: Identity;
  exception: number;
  operation: number;
  types: { id: Identifier; object: TypeObject }[];
  /** Complete objects that were sent in place of the minimal ones that were asked for. */
  substitutes: { complete: Identifier; minimal: Identifier }[];
  dependencies: SizedId[];
}

export function blankReply(identity: Identity = { writerGuid: '', seqHigh: 0, seqLow: 0 }): Reply {
  return { identity, exception: 0, operation: 0, types: [], substitutes: [], dependencies: [] };
}

function identityLayout(io: Stream, identity: Identity): void {
  identity.writerGuid = io.hex(identity.writerGuid, 16);
  identity.seqHigh = io.i32(identity.seqHigh);
  identity.seqLow = io.u32(identity.seqLow);
}

function requestLayout(io: Stream, request: Request): void {
  identityLayout(io, request.identity);
  request.instanceName = io.name(request.instanceName);
  io.delimited(() => {
    request.operation = io.u32(request.operation);
    if (request.operation !== GET_TYPES && request.operation !== GET_DEPENDENCIES) return;
    // Weft answers in one reply, so it gives out no continuation point and has none to read.
    const ids = (): void =>
      sequence(io, request.ids, MAX_LIST, blankIdentifier, (id) => identifierLayout(io, id));
    io.mutable(5, [[hashMemberId('type_ids'), ids]]);
  });
}

function typesLayout(io: Stream, reply: Reply): void {
  const types = (): void =>
    sequence(
      io,
      reply.types,
      MAX_LIST,
      () => ({ id: blankIdentifier(), object: blankObject() }),
      ({ id, object }) => {
        identifierLayout(io, id);
        objectLayout(io, object);
      },
    );
  const substitutes = (): void =>
    sequence(
      io,
      reply.substitutes,
      MAX_LIST,
      () => ({ complete: blankIdentifier(), minimal: blankIdentifier() }),
      ({ complete, minimal }) => {
        identifierLayout(io, complete);
        identifierLayout(io, minimal);
      },
    );
  io.mutable(5, [
    [hashMemberId('types'), types],
    [hashMemberId('complete_to_minimal'), substitutes],
  ]);
}

function replyLayout(io: Stream, reply: Reply): void {
  identityLayout(io, reply.identity);
  reply.exception = io.u32(reply.exception);
  io.delimited(() => {
    reply.operation = io.u32(reply.operation);
    if (reply.operation !== GET_TYPES && reply.operation !== GET_DEPENDENCIES) return;
    io.delimited(() => {
      const returnCode = io.i32(0);
      if (returnCode !== 0) return;
      if (reply.operation === GET_TYPES) return typesLayout(io, reply);
      io.mutable(5, [
        [hashMemberId('dependent_typeids'), () => sizedIdsLayout(io, reply.dependencies, MAX_LIST)],
        [hashMemberId('continuation_point'), () => io.blob('')],
      ]);
    });
  });
}

function writeMessage(layout: (io: Stream) => void): Uint8Array {
  const body = encode(layout);
  const padding = -body.length & 3;
  const payload = new Uint8Array(4 + body.length + padding);
  payload.set([0, CDR2_LE, 0, padding]);
  payload.set(body, 4);
  return payload;
}

function readMessage<T>(
  payload: Uint8Array,
  blank: T,
  layout: (io: Stream, message: T) => void,
): T | undefined {
  if (payload.length > MAX_MESSAGE_BYTES || payload[0] !== 0) return undefined;
  if (payload[1] !== CDR2_LE && payload[1] !== CDR2_BE) return undefined;
  try {
    decode(payload.subarray(4), payload[1] === CDR2_LE, (io) => layout(io, blank));
    return blank;
  } catch (error) {
    if (error instanceof MalformedError) return undefined;
    throw error;
  }
}

export function writeRequest(request: Request): Uint8Array {
  return writeMessage((io) => requestLayout(io, request));
}

export function writeReply(reply: Reply): Uint8Array {
  return writeMessage((io) => replyLayout(io, reply));
}

/** `undefined` when the payload is unreadable. */
export function readRequest(payload: Uint8Array): Request | undefined {
  const blank: Request = { identity: blankReply().identity, instanceName: '', operation: 0, ids: [] };
  return readMessage(payload, blank, requestLayout);
}

/** `undefined` when the payload is unreadable. */
export function readReply(payload: Uint8Array): Reply | undefined {
  return readMessage(payload, blankReply(), replyLayout);
}
