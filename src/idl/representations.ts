// The data representations that a type allows (DDS-XTypes 1.3, 7.3.1.2.1).
import { errorAt } from '../core/source-text.js';
import { quote } from '../core/text.js';
import type { StructNode } from '../types/model.js';
import type { Annotations } from './annotations.js';
import { evaluate, showValue, type Value } from './expression.js';
import { spellName, type Context } from './scope.js';

export type Representations = StructNode['representations'];

/** The specification's name, Connext's and OpenDDS's. */
const ANNOTATIONS = ['data_representation', 'allowed_data_representation', 'opendds::data_representation'];

/** The flags of the specification's `DataRepresentationMask`. OpenDDS's own `UNALIGNED_CDR` has none there. */
const FLAGS = { XCDR: 1n, XCDR1: 1n, XML: 2n, XCDR2: 4n, UNALIGNED_CDR: 0n };
const REMEDY = 'Use XCDR1, XCDR2 or XML, or several with "|" between them.';

function readMask({ cursor, scope }: Context): bigint {
  if (cursor.sees('=', 1) && (cursor.sees('allowed_kinds') || cursor.sees('kind'))) cursor.index += 2;
  const at = cursor.peek();
  const named = (): Value => {
    const name = cursor.scopedName();
    const flag = name.parts
      .at(-1)!
      .toUpperCase()
      .replace(/_DATA_REPRESENTATION$/, '');
    if (Object.hasOwn(FLAGS, flag)) return FLAGS[flag as keyof typeof FLAGS];
    if (scope.sees(name.parts[0]))
      return scope.find(name, 'constant', ({ value }) => value !== undefined).value!;
    throw errorAt(name.at, `There is no data representation ${quote(spellName(name))}. ${REMEDY}`);
  };
  const mask = evaluate(cursor, { named });
  if (typeof mask === 'bigint') return mask;
  throw errorAt(at, `${showValue(mask)} is not a data representation. ${REMEDY}`);
}

/** What a struct, union or module allows. OpenDDS has no `|` and repeats the annotation, so repeats add up. */
export function representationsOf({ unit, defaults }: Context, annotations: Annotations): Representations {
  const masks = annotations.all(ANNOTATIONS, readMask);
  if (masks.length === 0) return defaults.representations;
  const mask = masks.reduce((all, each) => all | each);
  const allowed = [
    ...(mask & FLAGS.XCDR1 ? (['xcdr1'] as const) : []),
    ...(mask & FLAGS.XCDR2 ? (['xcdr2'] as const) : []),
  ];
  if (allowed.length > 0) return allowed;
  unit.warnings.add(
    annotations.position(...ANNOTATIONS)!,
    'This allows neither XCDR1 nor XCDR2, and Weft has no other representation, so it is passed over. Allow one of them, or peers that obey it will not match.',
  );
  return undefined;
}
