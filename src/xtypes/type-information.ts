// The TypeInformation that an endpoint announces in discovery (XTypes 7.6.3.2).
import { MalformedError } from '../core/errors.js';
import { reachableFrom, type TypeNode } from '../types/model.js';
import { describe, type Description } from './describe.js';
import { blankIdentifier, formatId, identifierLayout, parseId, type Identifier } from './type-identifier.js';
import type { Entry } from './type-object.js';
import { decode, encode, sequence, type Stream } from './xcdr2.js';

const MINIMAL_MEMBER = 0x1001;
const COMPLETE_MEMBER = 0x1002;
/** Dependencies listed for each half, at 24 bytes each. A peer finds the others through TypeLookup. */
const MAX_LISTED = 256;

/** Each is the hex of a serialized TypeIdentifier. */
export interface TypeIds {
  minimal?: string;
  complete?: string;
}

/** A TypeIdentifierWithSize. */
export interface SizedId {
  id: Identifier;
  size: number;
}

export function sizedIdOf(entry: Entry): SizedId {
  return { id: parseId(entry.id), size: entry.bytes.length };
}

function blankSizedId(): SizedId {
  return { id: blankIdentifier(), size: 0 };
}

function sizedIdLayout(io: Stream, sized: SizedId): void {
  io.delimited(() => {
    identifierLayout(io, sized.id);
    sized.size = io.u32(sized.size);
  });
}

export function sizedIdsLayout(io: Stream, ids: SizedId[], limit: number): void {
  sequence(io, ids, limit, blankSizedId, (sized) => sizedIdLayout(io, sized));
}

function writeHalf(io: Stream, [own, ...dependencies]: readonly Entry[]): void {
  io.delimited(() => {
    sizedIdLayout(io, sizedIdOf(own));
    io.i32(dependencies.length);
    sizedIdsLayout(io, dependencies.slice(0, MAX_LISTED).map(sizedIdOf), MAX_LISTED);
  });
}

const cache = new WeakMap<Description, Uint8Array>();

/** The value of PID_TYPE_INFORMATION, in little-endian XCDR2. */
function informationOf(description: Description): Uint8Array {
  let bytes = cache.get(description);
  if (!bytes) {
    bytes = encode((io) =>
      io.mutable(4, [
        [MINIMAL_MEMBER, () => writeHalf(io, description.minimal)],
        [COMPLETE_MEMBER, () => writeHalf(io, description.complete)],
      ]),
    );
    cache.set(description, bytes);
  }
  return bytes;
}

/** That of the portable description, which a recursive type lacks. */
export function typeInformationOf(type: TypeNode): Uint8Array | undefined {
  const { portable } = describe(type);
  return portable && informationOf(portable);
}

/** A part of XTypes 1.3 that not every implementation has. */
export type TypeFeature = 'int8' | 'recursion';

/** Type information for those peers alone that have all that it needs. */
export interface ReservedTypeInformation {
  readonly bytes: Uint8Array;
  readonly needs: readonly TypeFeature[];
}

/**
 * Nothing for a type that every peer can be told of. Cyclone DDS 0.10 refuses the `int8` and `uint8` type kinds, and
 * aborts its process on the identifier of a strongly connected component. Cyclone DDS 11 refuses `char8` and `octet`
 * in place of the first two.
 */
export function reservedTypeInformation(type: TypeNode): ReservedTypeInformation | undefined {
  const { exact, portable } = describe(type);
  const needs: TypeFeature[] = portable ? [] : ['recursion'];
  if ([...reachableFrom(type)].some(({ kind }) => kind === 'int8' || kind === 'uint8')) needs.push('int8');
  return exact && needs.length > 0 ? { bytes: informationOf(exact), needs } : undefined;
}

/**
 * The ids to tell Weft peers, in place of those in `typeInformationOf`. These also cover
 * recursive types, and keep `int8`, `uint8` and an enum's default.
 */
export function exactTypeIdsOf(type: TypeNode): TypeIds | undefined {
  const { exact } = describe(type);
  return exact && { minimal: exact.minimal[0].id, complete: exact.complete[0].id };
}

/** The ids in a peer's TypeInformation, or `undefined` when it is unreadable or has none. */
export function readTypeInformation(bytes: Uint8Array, littleEndian: boolean): TypeIds | undefined {
  const ids: TypeIds = {};
  const readHalf = (io: Stream, half: keyof TypeIds): void => {
    const sized = blankSizedId();
    io.delimited(() => sizedIdLayout(io, sized));
    if (sized.id.hash !== undefined) ids[half] = formatId(sized.id);
  };
  try {
    decode(bytes, littleEndian, (io) =>
      io.mutable(4, [
        [MINIMAL_MEMBER, () => readHalf(io, 'minimal')],
        [COMPLETE_MEMBER, () => readHalf(io, 'complete')],
      ]),
    );
  } catch (error) {
    if (error instanceof MalformedError) return undefined;
    throw error;
  }
  return (ids.minimal ?? ids.complete) === undefined ? undefined : ids;
}
