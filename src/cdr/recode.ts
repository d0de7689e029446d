// Turns a payload into another representation, or between the standard form of wide characters and a peer's.
import { reachableFrom, type TypeNode } from '../types/model.js';
import { compileDecode } from './decode.js';
import { compileEncode, compileMeasure, type Encode, type Measure } from './encode.js';
import type { WideForm } from './forms.js';
import type { Version } from './layout.js';
import { memoryOf } from './memory.js';
import { encodeAlone, payloadDecoder } from './payload.js';

/** Throws `MalformedError` for a payload that does not fit the type. */
export type Recode = (bytes: Uint8Array, start: number, end: number) => Uint8Array;

export function hasWideCharacters(type: TypeNode): boolean {
  return [...reachableFrom(type)].some(({ kind }) => kind === 'wstring' || kind === 'char16');
}

/** The implementations whose wide characters have 32 bits gave that up when they learned XCDR2. */
function wideIn(version: Version, form: WideForm | undefined): WideForm | undefined {
  return form && version === 2 ? 'units16' : form;
}

/** Without `to.version`, a payload keeps its own. */
export function recoder(
  type: TypeNode,
  from: { wide?: WideForm | undefined },
  to: { version?: Version; wide?: WideForm | undefined },
): Recode {
  const decode = payloadDecoder(type, (options) =>
    compileDecode(type, { ...options, views: true, wide: wideIn(options.version, from.wide) }),
  );
  const encoders: [Encode, Measure][] = [];
  return (bytes, start, end) => {
    const sample = decode(memoryOf(bytes), start, end);
    const version = to.version ?? (bytes[start + 1] < 4 ? 1 : 2);
    const options = { version, wide: wideIn(version, to.wide) };
    encoders[version] ??= [compileEncode(type, options), compileMeasure(type, options)];
    return encodeAlone(type, ...encoders[version], sample);
  };
}
