// Whole payloads: the encapsulation header, which says how the body is encoded, and the body.
import { MalformedError } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { TypeNode } from '../types/model.js';
import type { DecodeBody, DecodeOptions } from './decode.js';
import type { Encode, Measure } from './encode.js';
import { encapsulationOf, HEADER_SIZE } from './layout.js';
import { memoryOf, type Memory } from './memory.js';
import { misfit } from '../types/path.js';

export type Decode = (memory: Memory, start: number, end: number) => unknown;

/** The extensibility that each pair of encapsulation identifiers stands for. */
const EXTENSIBILITIES = ['final or appendable', 'mutable', undefined, 'final', 'appendable', 'mutable'];

function optionsFor(type: TypeNode, id: number): DecodeOptions {
  const version = id < 4 ? 1 : 2;
  const expected = encapsulationOf(type, version);
  if (id >> 1 === expected >> 1) return { version, bigEndian: id === expected };
  const name = 'name' in type ? quote(type.name) : type.kind;
  const theirs = EXTENSIBILITIES[id >> 1];
  throw new MalformedError(
    theirs === undefined
      ? `A sample of ${name} has the encapsulation 0x${id.toString(16).padStart(4, '0')}, which is not XCDR.`
      : `A sample of ${name} was written as ${theirs}, but here the type is ${EXTENSIBILITIES[encapsulationOf(type, 2) >> 1]}. Give both sides the same extensibility.`,
  );
}

/** Reads payloads of a type in any representation and byte order, each compiled when it is first met. */
export function payloadDecoder(type: TypeNode, compile: (options: DecodeOptions) => DecodeBody): Decode {
  const bodies: (DecodeBody | undefined)[] = [];
  return ({ bytes, view }, start, end) => {
    if (start + HEADER_SIZE > end || end > bytes.length) {
      throw new MalformedError(
        `A payload of ${end - start} bytes has no encapsulation header, or is cut off.`,
      );
    }
    const id = (bytes[start] << 8) | bytes[start + 1];
    const body = (bodies[id] ??= compile(optionsFor(type, id)));
    // The last two bits of the options count the padding at the end.
    return body(bytes, view, start + HEADER_SIZE, end - (bytes[start + 3] & 3));
  };
}

/** A payload in a buffer of its own. */
export function encodeAlone(type: TypeNode, encode: Encode, measure: Measure, sample: unknown): Uint8Array {
  const bytes = new Uint8Array(measure(sample));
  if (encode(sample, memoryOf(bytes), 0, bytes.length) === bytes.length) return bytes;
  throw misfit(type, [], 'changed while it was being written');
}
