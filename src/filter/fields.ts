// Resolves a path such as `pose.points[3].x` against a type, to its type and the source that reads it.
import { didYouMean, quote, show } from '../core/text.js';
import { allMembers, resolve, sampleOf } from '../types/model.js';
import type { AliasNode, StructMember, StructNode, TypeNode, UnionNode } from '../types/model.js';
import { callGetter, getMember, isInherited } from '../types/objects.js';
import { impliedDiscriminator, type UnionValue } from '../types/unions.js';
import type { Program } from './program.js';
import { errorAt, type Name, type Path, type Scalar, type Step } from './syntax.js';
import { carrierOf, isJson } from '../types/carriers.js';

export interface Field {
  readonly type: Exclude<TypeNode, AliasNode>;
  /** Whether a sample can lack it. The source then gives undefined. */
  readonly optional: boolean;
  read(program: Program, sample: string): string;
}

/** The fields that an expression may name. */
export interface Scope {
  /** The names that a path may start with. */
  readonly names: readonly string[];
  field(path: Path): Field;
}

const DISCRIMINATOR = '_d';

/** How a type's values compare, or undefined when they do not. */
export function domainOf(type: TypeNode): 'number' | 'text' | 'bool' | 'enum' | undefined {
  const { kind } = resolve(type);
  if (kind === 'bool' || kind === 'enum') return kind;
  if (/string|char/.test(kind)) return 'text';
  return /int|float|octet/.test(kind) ? 'number' : undefined;
}

/** A type for a message. */
export function describe(type: TypeNode): string {
  const node = resolve(type);
  if ('name' in node) return `${node.kind} ${quote(node.name)}`;
  const sizes =
    node.kind === 'array' ? node.dimensions : 'bound' in node && node.bound > 0 ? [node.bound] : [];
  const parts = [
    ...('key' in node ? [describe(node.key)] : []),
    ...('element' in node ? [describe(node.element)] : []),
    ...sizes,
  ];
  return parts.length > 0 ? `${node.kind}<${parts.join(', ')}>` : node.kind;
}

/** The sample itself. */
export function rootField(type: TypeNode): Field {
  return { type: resolve(type), optional: false, read: (_, sample) => sample };
}

export function scopeOf(expression: string, type: TypeNode): Scope {
  const root = rootField(type);
  return { names: namesIn(root.type), field: (path) => descend(expression, root, path.steps) };
}

export function descend(expression: string, from: Field, steps: readonly Step[]): Field {
  return steps.reduce(
    (parent, step) => ('name' in step ? named(expression, parent, step) : indexed(expression, parent, step)),
    from,
  );
}

function namesIn(type: Field['type']): string[] {
  if (type.kind === 'struct') return allMembers(type).map(({ name }) => name);
  if (type.kind === 'union') return [...type.cases.map(({ name }) => name), DISCRIMINATOR];
  if (type.kind === 'bitset') return type.fields.map(({ name }) => name);
  return type.kind === 'bitmask' ? type.flags.map(({ name }) => name) : [];
}

function child(
  parent: Field,
  type: TypeNode,
  optional: boolean,
  read: (program: Program, parent: string) => string,
): Field {
  return {
    type: resolve(type),
    optional: parent.optional || optional,
    read: (program, sample) => read(program, parent.read(program, sample)),
  };
}

function ownProperty(object: object | undefined, name: string): unknown {
  return object && getMember(object, name);
}

function property(parent: Field, key: string | number, type: TypeNode, optional: boolean): Field {
  return child(parent, type, optional, (program, object) =>
    // An absent member called `toString` must not find the inherited method.
    isInherited(String(key))
      ? program.call(ownProperty, object, JSON.stringify(key))
      : `${object}${parent.optional ? '?.' : ''}[${JSON.stringify(key)}]`,
  );
}

export function memberField(parent: Field, struct: StructNode, member: StructMember): Field {
  const carrier = carrierOf(struct);
  if (carrier) {
    const read = (value: unknown): unknown => (value === undefined ? value : carrier.pack(value));
    return child(parent, member.type, false, (program, value) => program.call(read, value));
  }
  if (member.getter) {
    const read = (object?: object): unknown => object && callGetter(object, member);
    return child(parent, member.type, member.optional, (program, object) => program.call(read, object));
  }
  return property(
    parent,
    struct.tuple ? allMembers(struct).indexOf(member) : member.name,
    member.type,
    member.optional,
  );
}

function caseValue(union: UnionValue | undefined, name: string): unknown {
  return union?.kind === name ? union.value : undefined;
}

/** A value carries its discriminator only where the case does not imply it. */
function discriminatorReader(type: UnionNode): (union: UnionValue | undefined) => unknown {
  const implied = new Map<unknown, unknown>(
    type.cases.map((each) => [each.name, impliedDiscriminator(type, each)]),
  );
  return (union) => union && (union.discriminator ?? implied.get(union.kind));
}

function named(expression: string, parent: Field, step: Name): Field {
  const { type } = parent;
  const isNamed = ({ name }: { name: string }): boolean => name === step.name;
  if (isJson(type))
    throw errorAt(
      expression,
      step,
      'An expression cannot look into JSON. Make that value a member of the struct.',
    );
  if (type.kind === 'struct') {
    const member = allMembers(type).find(isNamed);
    if (member) return memberField(parent, type, member);
  } else if (type.kind === 'union') {
    const chosen = type.cases.find(isNamed);
    if (chosen) {
      return child(parent, chosen.type, true, (program, union) =>
        program.call(caseValue, union, program.constant(chosen.name)),
      );
    }
    if (step.name === DISCRIMINATOR) {
      return child(parent, type.discriminator, false, (program, union) =>
        program.call(discriminatorReader(type), union),
      );
    }
  } else if (type.kind === 'bitset') {
    const field = type.fields.find(isNamed);
    if (field) return property(parent, field.name, { kind: field.holder }, false);
  } else if (type.kind === 'bitmask' && type.flags.some(isNamed)) {
    return child(
      parent,
      { kind: 'bool' },
      false,
      (program, flags) => `${flags}?.includes(${program.constant(step.name)})`,
    );
  }
  const hint = 'element' in type ? ' Pick an element with [ ] first.' : didYouMean(step.name, namesIn(type));
  throw errorAt(expression, step, `There is no field ${quote(step.name)} in ${describe(type)}.${hint}`);
}

/** A literal as the key that a decoded map holds. */
function mapKey(type: Field['type'], key: Scalar): Scalar | undefined {
  if (type.kind === 'enum') {
    return type.literals
      .filter(({ name, value }) => name === key || BigInt(value) === key)
      .map(sampleOf)
      .at(0);
  }
  const domain = domainOf(type);
  if (typeof key === 'string') return domain === 'text' ? key : undefined;
  if (typeof key === 'boolean') return domain === 'bool' ? key : undefined;
  if (typeof key !== 'bigint' || domain !== 'number') return undefined;
  return type.kind.endsWith('int64') ? key : Number(key);
}

function indexed(expression: string, parent: Field, step: Exclude<Step, Name>): Field {
  const { type } = parent;
  const position = (length: number): number => {
    if (typeof step.index === 'bigint' && step.index >= 0 && step.index < length) return Number(step.index);
    throw errorAt(expression, step, `An index into ${describe(type)} is an integer from 0 to ${length - 1}.`);
  };
  if (type.kind === 'sequence') return property(parent, position(type.bound || 2 ** 32), type.element, true);
  if (type.kind === 'array') {
    const [length, ...dimensions] = type.dimensions;
    return property(
      parent,
      position(length),
      dimensions.length > 0 ? { ...type, dimensions } : type.element,
      false,
    );
  }
  if (type.kind === 'struct' && type.tuple) {
    const members = allMembers(type);
    return memberField(parent, type, members[position(members.length)]);
  }
  if (type.kind === 'map') {
    const key = mapKey(resolve(type.key), step.index);
    if (key === undefined)
      throw errorAt(expression, step, `${show(step.index)} is not a key of ${describe(type)}.`);
    return child(parent, type.element, true, (program, map) => `${map}?.get(${program.constant(key)})`);
  }
  throw errorAt(
    expression,
    step,
    `Only sequences, arrays, tuples and maps take an index, not ${describe(type)}.`,
  );
}
