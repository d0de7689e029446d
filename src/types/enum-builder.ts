import { declaredLiterals } from './declared.js';
import type { DeclaredEnum } from './infer.js';
import { built, checkNamed, checkTypedOptions, entriesOf } from './members.js';
import type { Type } from './model.js';

export interface EnumeratedOptions {
  /** The bits of a value, 32 by default. */
  bitBound?: number;
  extensibility?: 'final' | 'appendable';
}

export type Names<N extends string> = readonly N[] | Readonly<Record<N, number>>;

export const ENUMERATED_OPTIONS = { bitBound: 'number', extensibility: 'string' };

export function numbered(names: Names<string>, what: string): [string, number][] {
  if (Array.isArray(names)) return names.map((name, index) => [name, index]);
  return entriesOf(names as Record<string, number>, what);
}

/** The type of a TypeScript `enum`. Samples hold its values. */
export function enumType<E extends Readonly<Record<string, string | number>>>(
  name: string,
  declared: E & DeclaredEnum<E>,
  options?: EnumeratedOptions & { default?: keyof E & string },
): Type<E[keyof E & string]>;
/** One of several names, given as a list or with their ordinals. */
export function enumType<const N extends string>(
  name: string,
  literals: Names<N>,
  options?: EnumeratedOptions & { default?: NoInfer<N> },
): Type<N>;
export function enumType(
  name: string,
  source: object,
  options: EnumeratedOptions & { default?: string } = {},
): Type {
  checkNamed(name, 't.enum');
  checkTypedOptions(options, { ...ENUMERATED_OPTIONS, default: 'string' }, 't.enum');
  return built({
    kind: 'enum',
    name,
    extensibility: options.extensibility ?? 'appendable',
    bitBound: options.bitBound ?? 32,
    literals:
      declaredLiterals(source) ??
      numbered(source as Names<string>, 'The literals of t.enum').map(([name, value]) => ({ name, value })),
    ...(options.default !== undefined && { defaultLiteral: options.default }),
  });
}
