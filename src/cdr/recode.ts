// Turns a payload into another representation, or between the standard's forms and a peer's.
import { reachableFrom, type TypeNode } from '../types/model.js';
import { hasParameters } from './codec.js';
import { compileDecode } from './decode.js';
import { compileEncode, compileMeasure, type Encode, type Measure } from './encode.js';
import type { PayloadForms } from './forms.js';
import type { Version } from './layout.js';
import { memoryOf } from './memory.js';
import { encodeAlone, payloadDecoder } from './payload.js';

/** Throws `MalformedError` for a payload that does not fit the type. */
export type Recode = (bytes: Uint8Array, start: number, end: number) => Uint8Array;

/** Those of a peer's forms that make a difference to the type, if any does. */
export function formsFor(type: TypeNode, { wide, keepsOrigin }: PayloadForms): PayloadForms | undefined {
  const isWide = ({ kind }: TypeNode): boolean => kind === 'wstring' || kind === 'char16';
  const forms = {
    wide: wide && [...reachableFrom(type)].some(isWide) ? wide : undefined,
    keepsOrigin: (keepsOrigin && hasParameters(type)) || undefined,
  };
  return forms.wide || forms.keepsOrigin ? forms : undefined;
}

/** The implementations whose wide characters have 32 bits gave that up when they learned XCDR2. */
function formsIn(version: Version, { wide, keepsOrigin }: PayloadForms): PayloadForms {
  return version === 1 ? { wide, keepsOrigin } : { wide: wide && 'units16' };
}

/** Without `to.version`, a payload keeps its own. */
export function recoder(
  type: TypeNode,
  from: PayloadForms,
  to: PayloadForms & { version?: Version },
): Recode {
  const decode = payloadDecoder(type, (options) =>
    compileDecode(type, { ...options, views: true, ...formsIn(options.version, from) }),
  );
  const encoders: [Encode, Measure][] = [];
  return (bytes, start, end) => {
    const sample = decode(memoryOf(bytes), start, end);
    const version = to.version ?? (bytes[start + 1] < 4 ? 1 : 2);
    const options = { version, ...formsIn(version, to) };
    encoders[version] ??= [compileEncode(type, options), compileMeasure(type, options)];
    return encodeAlone(type, ...encoders[version], sample);
  };
}
