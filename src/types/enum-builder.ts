import { didYouMean, quote } from '../core/text.js';
import { declaredLiterals } from './declared.js';
import type { DeclaredEnum } from './infer.js';
import { built, checkNamed, checkTypedOptions, entriesOf, refuse } from './members.js';
import type { EnumLiteral, Type } from './model.js';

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

/** How other languages know one member of a TypeScript `enum`. */
export interface LiteralOptions {
  name?: string;
  value?: number;
}

function customized(
  literals: EnumLiteral[],
  changes: Record<string, LiteralOptions | undefined>,
): EnumLiteral[] {
  const names = literals.map(({ name }) => name);
  const given = new Map(entriesOf(changes, 'The option literals of t.enum'));
  for (const [member, change = {}] of given) {
    if (!names.includes(member))
      refuse(`The enum has no member ${quote(member)}.${didYouMean(member, names)}`);
    checkTypedOptions(change, { name: 'string', value: 'number' }, `the literal ${quote(member)}`);
  }
  return literals.map((literal) => {
    const { name = literal.name, value = literal.value } = given.get(literal.name) ?? {};
    return { ...literal, name, value };
  });
}

/** The type of a TypeScript `enum`. Samples hold its values. */
export function enumType<E extends Readonly<Record<string, string | number>>>(
  name: string,
  declared: E & DeclaredEnum<E>,
  options?: EnumeratedOptions & {
    default?: keyof E & string;
    /** Other names or ordinals for peers, by member. */
    literals?: { [M in keyof E & string]?: LiteralOptions };
  },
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
  options: EnumeratedOptions & {
    default?: string;
    literals?: Record<string, LiteralOptions | undefined>;
  } = {},
): Type {
  checkNamed(name, 't.enum');
  const declared = declaredLiterals(source);
  checkTypedOptions(
    options,
    { ...ENUMERATED_OPTIONS, default: 'string', ...(declared && { literals: 'object' }) },
    't.enum',
  );
  const { literals: changes = {} } = options;
  const literals = declared
    ? customized(declared, changes)
    : numbered(source as Names<string>, 'The literals of t.enum').map(([name, value]) => ({ name, value }));
  const chosen =
    literals[declared?.findIndex(({ name }) => name === options.default) ?? -1]?.name ?? options.default;
  return built({
    kind: 'enum',
    name,
    extensibility: options.extensibility ?? 'appendable',
    bitBound: options.bitBound ?? 32,
    literals,
    ...(chosen !== undefined && { defaultLiteral: chosen }),
  });
}
