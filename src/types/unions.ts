// How a union's discriminator, labels and cases relate.
import { literalOf, resolve, sampleOf, type TypeNode, type UnionCase, type UnionNode } from './model.js';
import { isPrimitive, PRIMITIVES } from './primitives.js';

export type Discriminator = boolean | number | bigint | string;

export interface UnionValue {
  kind: string | undefined;
  value?: unknown;
  discriminator?: Discriminator;
}

/** The label that a discriminator's value stands for. The value must fit the type. */
export function labelOf(discriminator: TypeNode, value: unknown): number {
  const type = resolve(discriminator);
  if (type.kind === 'enum') return literalOf(type, value)?.value ?? NaN;
  return typeof value === 'string' ? value.charCodeAt(0) : Number(value);
}

/** The discriminator's value for a label, or `undefined` when it has none. */
export function valueOfLabel(discriminator: TypeNode, label: number): Discriminator | undefined {
  const type = resolve(discriminator);
  if (type.kind === 'enum')
    return type.literals
      .filter(({ value }) => value === label)
      .map(sampleOf)
      .at(0);
  if (!isPrimitive(type) || !Number.isSafeInteger(label)) return undefined;
  const { zero, size, range } = PRIMITIVES[type.kind];
  const [least, greatest] = range ?? [0, type.kind === 'bool' ? 1 : 256 ** size - 1];
  if (label < least || label > greatest) return undefined;
  if (typeof zero === 'string') return String.fromCharCode(label);
  return typeof zero === 'boolean' ? label === 1 : typeof zero === 'bigint' ? BigInt(label) : label;
}

/** The case that a discriminator's value selects, if any. */
export function caseOf(union: UnionNode, discriminator: unknown): UnionCase | undefined {
  const label = labelOf(union.discriminator, discriminator);
  return union.cases.find(({ labels }) => labels.includes(label)) ?? union.cases.find((c) => c.isDefault);
}

/** The discriminator of a value that names only its case; `undefined` for a default that nothing selects. */
export function impliedDiscriminator(union: UnionNode, selected: UnionCase): Discriminator | undefined {
  if (selected.labels.length > 0) return valueOfLabel(union.discriminator, selected.labels[0]);
  const used = new Set(union.cases.flatMap(({ labels }) => labels));
  const type = resolve(union.discriminator);
  if (type.kind === 'enum')
    return type.literals
      .filter(({ value }) => !used.has(value))
      .map(sampleOf)
      .at(0);
  for (const step of [1, -1]) {
    let label = 0;
    while (used.has(label)) label += step;
    const value = valueOfLabel(type, label);
    if (value !== undefined) return value;
  }
  return undefined;
}
