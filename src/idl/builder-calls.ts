// The call of a `t` builder that makes a type. It states only what differs from the builder's defaults.
import { hashMemberId } from '../types/member-id.js';
import {
  allMembers,
  portable,
  type BitmaskNode,
  type BitsetNode,
  type EnumNode,
  type StructMember,
  type StructNode,
  type TypeNode,
  type UnionCase,
  type UnionNode,
} from '../types/model.js';
import { holderSize } from '../types/primitives.js';
import { valueOfLabel } from '../types/unions.js';
import type { NamedNode } from '../xtypes/type-graph.js';
import { list, literal, orderedObject, type Identifiers } from './typescript-text.js';
import { carrierOf } from '../types/carriers.js';

type Option = string | false | undefined;

function call(builder: string, ...args: (string | number | false | undefined)[]): string {
  return `t.${builder}(${args.filter(Boolean).join(', ')})`;
}

function options(...entries: Option[]): string | undefined {
  const given = entries.filter((entry) => typeof entry === 'string');
  return given.length > 0 ? list('{', given) : undefined;
}

/** The expression for a type where it is used. */
function use(type: TypeNode, names: Identifiers): string {
  if ('name' in type) return names.of(type);
  switch (type.kind) {
    case 'string':
    case 'wstring':
      return call(type.kind, type.bound);
    case 'sequence':
      return type.element.kind === 'octet'
        ? call('bytes', type.bound)
        : call('sequence', use(type.element, names), type.bound);
    case 'array':
      return call('array', use(type.element, names), ...type.dimensions);
    case 'map':
      return call('map', use(type.key, names), use(type.element, names), type.bound);
    default:
      return `t.${type.kind}`;
  }
}

function memberCalls(owner: StructNode | UnionNode, firstId: number, names: Identifiers): string[] {
  const members: readonly (UnionCase | StructMember)[] =
    owner.kind === 'struct' ? owner.members : owner.cases;
  return members.map((member, index) => {
    const { name, id, hashId, external } = member;
    const { key, optional, mustUnderstand, defaultValue, bits } = member as Partial<StructMember>;
    const hasHashId = hashId !== undefined && id === hashMemberId(hashId || name);
    const impliedId = owner.autoidHash
      ? hashMemberId(name)
      : index === 0
        ? firstId
        : members[index - 1].id + 1;
    const properties = options(
      hasHashId ? `hashId: ${literal(hashId || true)}` : id !== impliedId && `id: ${id}`,
      mustUnderstand && 'mustUnderstand: true',
      external && 'external: true',
      defaultValue !== undefined && `default: ${literal(portable(member.type, defaultValue))}`,
      bits !== undefined && `bits: ${bits}`,
      'private' in member && 'private: true',
    );
    const type = use(member.type, names);
    const plain = properties ? call('member', type, properties) : type;
    return key ? call('key', plain) : optional ? call('optional', plain) : plain;
  });
}

function aggregateOptions(type: StructNode | UnionNode, implied = 'appendable'): Option[] {
  return [
    type.extensibility !== implied && `extensibility: '${type.extensibility}'`,
    type.autoidHash && `autoid: 'hash'`,
    type.nested && 'nested: true',
    type.representations && `representations: ${list('[', type.representations.map(literal))}`,
  ];
}

function structCall(type: StructNode, names: Identifiers): string {
  const { base, members } = type;
  if (type.tuple && !base) {
    const isNamed = members.some(({ name }, index) => name !== `m${index}`);
    const memberNames =
      isNamed &&
      `names: ${list(
        '[',
        members.map(({ name }) => literal(name)),
      )}`;
    return call(
      'tuple',
      literal(type.name),
      list('[', memberCalls(type, 0, names)),
      options(...aggregateOptions(type), memberNames),
    );
  }
  const calls = memberCalls(type, ((base && allMembers(base).at(-1)?.id) ?? -1) + 1, names);
  const body = orderedObject(
    type,
    members.map(({ name }, index) => [name, calls[index]]),
  );
  return call(
    'struct',
    literal(type.name),
    body,
    options(
      base && `extends: ${names.of(base)}`,
      type.modifier && `modifier: '${type.modifier}'`,
      ...aggregateOptions(type, base?.extensibility),
    ),
  );
}

function unionCall(type: UnionNode, names: Identifiers): string {
  const calls = memberCalls(type, type.extensibility === 'mutable' ? 1 : 0, names);
  const cases = type.cases.map(({ name, labels, isDefault }, index): [string, string] => {
    const values = labels.map((label) =>
      literal(portable(type.discriminator, valueOfLabel(type.discriminator, label))),
    );
    return [name, call(isDefault ? 'default' : 'case', calls[index], ...values)];
  });
  const rest = options(...aggregateOptions(type), type.discriminatorIsKey && 'key: true');
  return call('union', literal(type.name), use(type.discriminator, names), orderedObject(type, cases), rest);
}

function enumeratedCall(type: EnumNode | BitmaskNode): string {
  const entries =
    type.kind === 'enum'
      ? type.literals
      : type.flags.map(({ name, position }) => ({ name, value: position }));
  const body = entries.every(({ value }, index) => value === index)
    ? list(
        '[',
        entries.map(({ name }) => literal(name)),
      )
    : orderedObject(
        type,
        entries.map(({ name, value }) => [name, String(value)]),
        true,
      );
  const rest = options(
    type.bitBound !== 32 && `bitBound: ${type.bitBound}`,
    type.extensibility !== 'appendable' && `extensibility: '${type.extensibility}'`,
    type.kind === 'enum' && type.defaultLiteral !== undefined && `default: ${literal(type.defaultLiteral)}`,
  );
  return call(type.kind, literal(type.name), body, rest);
}

function bitsetCall(type: BitsetNode): string {
  const entries: [string, string][] = [];
  let used = 0;
  const padTo = (position: number): void => {
    let name = `padding${used}`;
    while (type.fields.some((field) => field.name === name)) name += '_';
    if (position > used) entries.push([name, `{ padding: ${position - used} }`]);
  };
  for (const { name, position, bits, holder } of type.fields.toSorted((a, b) => a.position - b.position)) {
    padTo(position);
    const isImplied = bits <= 32 && holder === `uint${8 * holderSize(bits)}`;
    entries.push([name, isImplied ? String(bits) : `{ bits: ${bits}, type: t.${holder} }`]);
    used = position + bits;
  }
  padTo(type.bitCount);
  return call('bitset', literal(type.name), orderedObject(type, entries));
}

export function builderCall(type: NamedNode, names: Identifiers): string {
  switch (type.kind) {
    case 'alias':
      return call('alias', literal(type.name), use(type.target, names));
    case 'struct':
      return carrierOf(type) ? `t.${carrierOf(type)?.builder}` : structCall(type, names);
    case 'union':
      return unionCall(type, names);
    case 'bitset':
      return bitsetCall(type);
    default:
      return enumeratedCall(type);
  }
}
