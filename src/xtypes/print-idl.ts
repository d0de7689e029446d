// Prints a type, after all that it depends on, as IDL 4.
import { checkType } from '../types/check.js';
import { hashMemberId } from '../types/member-id.js';
import { allMembers, portable, resolve } from '../types/model.js';
import type { BitsetNode, PrimitiveKind, StructMember, StructNode, TypeNode } from '../types/model.js';
import type { UnionCase, UnionNode } from '../types/model.js';
import { valueOfLabel } from '../types/unions.js';
import { typesEqual } from './equality.js';
import { charLiteral, claim, escaped, spellable, stringLiteral, tokensFor } from './idl-text.js';
import { componentsOf, namedPartsOf, type NamedNode } from './type-graph.js';

const PRIMITIVE_NAMES: Readonly<Record<PrimitiveKind, string>> = {
  bool: 'boolean',
  octet: 'octet',
  int8: 'int8',
  uint8: 'uint8',
  int16: 'short',
  uint16: 'unsigned short',
  int32: 'long',
  uint32: 'unsigned long',
  int64: 'long long',
  uint64: 'unsigned long long',
  float32: 'float',
  float64: 'double',
  float128: 'long double',
  char8: 'char',
  char16: 'wchar',
};

const INDENT = '  ';

/** Where a type is declared, in spellable names. */
interface Place {
  readonly modules: readonly string[];
  readonly name: string;
}

function placeOf(scopedName: string): Place {
  const parts = scopedName.replace(/^::/, '').split('::').map(spellable);
  return { modules: parts.slice(0, -1), name: parts[parts.length - 1] };
}

function scoped(modules: readonly string[], token: string): string {
  return ['', ...modules.map(escaped), token].join('::');
}

/** The type that a member of this type holds in place, rather than in a sequence or a map. */
function embedded(type: TypeNode): TypeNode {
  const node = resolve(type);
  return node.kind === 'array' ? embedded(node.element) : node;
}

/** An order for the types of a cycle, given that its structs and unions are declared ahead. */
function definitionOrder(cycle: readonly NamedNode[]): NamedNode[] {
  const waiting = new Set<TypeNode>(cycle);
  const order: NamedNode[] = [];
  const visit = (type: TypeNode): void => {
    if (!waiting.delete(type)) return;
    if (type.kind === 'alias') for (const part of namedPartsOf(type)) if (part.kind === 'alias') visit(part);
    if (type.kind === 'struct') {
      if (type.base) visit(type.base);
      for (const member of type.members) if (!member.optional) visit(embedded(member.type));
    }
    order.push(type as NamedNode);
  };
  for (const type of [...cycle.filter(({ kind }) => kind === 'alias'), ...cycle]) visit(type);
  return order;
}

function block(head: string, body: readonly string[]): string[] {
  return [`${head} {`, ...body.map((line) => INDENT + line), '};'];
}

/** The body of an enum or a bitmask, whose numbers count up unless an annotation says otherwise. */
function listed(annotation: string, numbers: readonly number[], entries: readonly string[]): string[] {
  return entries.map((entry, index) => {
    const implied = numbers[index] === (numbers[index - 1] ?? -1) + 1;
    return `${implied ? '' : `@${annotation}(${numbers[index]}) `}${entry}${index < entries.length - 1 ? ',' : ''}`;
  });
}

function bitFields(type: BitsetNode): string[] {
  const fields = type.fields.toSorted((a, b) => a.position - b.position);
  const tokens = tokensFor(fields);
  let used = 0;
  const padTo = (position: number): string[] => (position > used ? [`bitfield<${position - used}>;`] : []);
  const lines = fields.flatMap(({ position, bits, holder }, index) => {
    const padding = padTo(position);
    used = position + bits;
    return [...padding, `bitfield<${bits}, ${PRIMITIVE_NAMES[holder]}> ${tokens[index]};`];
  });
  return [...lines, ...padTo(type.bitCount)];
}

class Printer {
  readonly #places = new Map<TypeNode, Place>();
  /** The scoped names of modules and types. */
  readonly #taken = new Set<string>();
  readonly #defined = new Set<Place | undefined>();
  readonly #definitions: { modules: readonly string[]; lines: readonly string[] }[] = [];

  print(root: NamedNode): string {
    const components = componentsOf(root);
    this.#place(components.flatMap(({ types }) => types));
    for (const { types, recursive } of components) {
      for (const type of recursive ? types : []) {
        const place = this.#places.get(type)!;
        if (type.kind === 'alias' || this.#defined.has(place)) continue;
        this.#definitions.push({
          modules: place.modules,
          lines: [`${'modifier' in type ? 'valuetype' : type.kind} ${escaped(place.name)};`],
        });
      }
      for (const type of definitionOrder(types)) {
        const place = this.#places.get(type)!;
        if (this.#defined.has(place)) continue;
        const lines = this.#define(type, place);
        this.#definitions.push({ modules: place.modules, lines });
        this.#defined.add(place);
      }
    }
    return this.#inModules();
  }

  /** Equal types of one name are one declaration. Different ones get a suffix; the outermost keeps the name. */
  #place(types: readonly NamedNode[]): void {
    for (const { modules } of types.map(({ name }) => placeOf(name))) {
      modules.forEach((_, index) => this.#taken.add(modules.slice(0, index + 1).join('::')));
    }
    const firstByName = new Map<string, NamedNode>();
    for (const type of types.toReversed()) {
      const first = firstByName.get(type.name);
      if (!first) firstByName.set(type.name, type);
      const shared = first && typesEqual(first, type) ? this.#places.get(first) : undefined;
      this.#places.set(type, shared ?? this.#claim(placeOf(type.name)));
    }
  }

  #claim({ modules, name }: Place): Place {
    const prefix = [...modules, ''].join('::');
    return { modules, name: claim(prefix + name, this.#taken).slice(prefix.length) };
  }

  #inModules(): string {
    const lines: string[] = [];
    const open: string[] = [];
    const emit = (line: string): void => void lines.push(INDENT.repeat(open.length) + line);
    const closeUnless = (modules: readonly string[]): void => {
      while (open.some((name, index) => name !== modules[index])) {
        open.pop();
        emit('};');
      }
    };
    for (const definition of this.#definitions) {
      closeUnless(definition.modules);
      if (lines.length > 0) lines.push('');
      for (const name of definition.modules.slice(open.length)) {
        emit(`module ${escaped(name)} {`);
        open.push(name);
      }
      definition.lines.forEach(emit);
    }
    closeUnless([]);
    return `${lines.join('\n')}\n`;
  }

  #specifier(type: TypeNode, owner: Place): string {
    if ('name' in type || type.kind === 'array') {
      const { modules, name } = this.#places.get(type) ?? this.#nameArray(type, owner);
      return scoped(modules, escaped(name));
    }
    if (!('bound' in type)) return PRIMITIVE_NAMES[type.kind];
    const parts = [...('key' in type ? [type.key] : []), ...('element' in type ? [type.element] : [])];
    const parameters = parts.map((part) => this.#specifier(part, owner));
    if (type.bound > 0) parameters.push(String(type.bound));
    // Without the space, some compilers read `>>` as a shift.
    return parameters.length > 0 ? `${type.kind}<${parameters.join(', ').replace(/>$/, '> ')}>` : type.kind;
  }

  /** IDL has no way to write an array inside another collection but to name it. */
  #nameArray(type: TypeNode, owner: Place): Place {
    const place = this.#claim({ modules: owner.modules, name: `${owner.name}_Array` });
    const lines = [`typedef ${this.#declaration(type, escaped(place.name), owner)};`];
    this.#definitions.push({ modules: place.modules, lines });
    this.#places.set(type, place);
    return place;
  }

  #declaration(type: TypeNode, token: string, owner: Place): string {
    if (type.kind !== 'array') return `${this.#specifier(type, owner)} ${token}`;
    return `${this.#specifier(type.element, owner)} ${token}[${type.dimensions.join('][')}]`;
  }

  #literal(type: TypeNode, value: unknown): string {
    const node = resolve(type);
    if (node.kind === 'enum') {
      const token = tokensFor(node.literals)[
        node.literals.findIndex(({ name }) => name === portable(node, value))
      ];
      return scoped(this.#places.get(node)!.modules, token);
    }
    if (node.kind === 'char8' || node.kind === 'char16')
      return charLiteral(value as string, node.kind === 'char16');
    if (typeof value === 'string') return `${node.kind === 'wstring' ? 'L' : ''}${stringLiteral(value)}`;
    if (typeof value === 'boolean') return value ? 'TRUE' : 'FALSE';
    return node.kind.startsWith('float') ? String(value).replace(/^-?\d+$/, '$&.0') : String(value);
  }

  #memberAnnotations(
    owner: StructNode | UnionNode,
    member: StructMember | UnionCase,
    nextId?: number,
  ): string[] {
    const { name, id, hashId, type } = member;
    const annotations: string[] = [];
    const hashedId = (text: string): number | undefined =>
      text !== '' || spellable(name) === name ? hashMemberId(text || name) : undefined;
    if (hashId !== undefined && id === hashedId(hashId)) {
      annotations.push(hashId === '' ? '@hashid' : `@hashid(${stringLiteral(hashId)})`);
    } else if (id !== (owner.autoidHash ? hashedId('') : nextId)) {
      annotations.push(`@id(${id})`);
    }
    const optional = 'optional' in member && member.optional;
    if ('key' in member) {
      if (member.key) annotations.push('@key');
      if (optional) annotations.push('@optional');
      if (member.mustUnderstand) annotations.push('@must_understand');
      const value = member.defaultValue;
      // IDL has no literal for NaN or an infinity.
      if (value !== undefined && (typeof value !== 'number' || Number.isFinite(value))) {
        annotations.push(`@default(${this.#literal(type, value)})`);
      }
    }
    const held = embedded(type);
    const incomplete = 'name' in held && !this.#defined.has(this.#places.get(held));
    if (member.external || (incomplete && !optional)) annotations.push('@external');
    return annotations;
  }

  #members(owner: StructNode | UnionNode, place: Place): string[] {
    const members = owner.kind === 'struct' ? allMembers(owner) : owner.cases;
    const inherited = owner.kind === 'struct' ? members.length - owner.members.length : 0;
    const tokens = tokensFor(members);
    // Compilers disagree on the first id of a mutable union.
    const firstId = owner.kind === 'union' && owner.extensibility === 'mutable' ? undefined : 0;
    return members.slice(inherited).map((member, own) => {
      const index = inherited + own;
      const annotations = this.#memberAnnotations(
        owner,
        member,
        index > 0 ? members[index - 1].id + 1 : firstId,
      );
      const { bits, private: isPrivate } = member as Partial<StructMember>;
      if ('modifier' in owner) annotations.push(isPrivate ? 'private' : 'public');
      const declaration = this.#declaration(member.type, tokens[index], place) + (bits ? ` : ${bits}` : '');
      return `${[...annotations, declaration].join(' ')};`;
    });
  }

  #cases(type: UnionNode, place: Place): string[] {
    const { discriminator } = type;
    return this.#members(type, place).flatMap((declaration, index) => {
      const { labels, isDefault } = type.cases[index];
      const cases = labels.map(
        (label) => `case ${this.#literal(discriminator, valueOfLabel(discriminator, label))}:`,
      );
      return [...cases, ...(isDefault ? ['default:'] : []), INDENT + declaration];
    });
  }

  #define(type: NamedNode, place: Place): string[] {
    const token = escaped(place.name);
    if (type.kind === 'alias') return [`typedef ${this.#declaration(type.target, token, place)};`];
    if (type.kind === 'bitset') return block(`bitset ${token}`, bitFields(type));
    // Compilers disagree on the default extensibility, so it is always stated.
    const annotations = [`@${type.extensibility}`];
    if ('bitBound' in type && type.bitBound !== 32) annotations.push(`@bit_bound(${type.bitBound})`);
    if ('autoidHash' in type && type.autoidHash) annotations.push('@autoid(HASH)');
    if ('nested' in type && type.nested) annotations.push('@nested');
    if ('representations' in type && type.representations)
      annotations.push(`@data_representation(${type.representations.join(' | ').toUpperCase()})`);
    let head = `${type.kind} ${token}`;
    let body: string[];
    if (type.kind === 'enum') {
      const entries = tokensFor(type.literals).map((entry, index) =>
        type.literals[index].name === type.defaultLiteral ? `@default_literal ${entry}` : entry,
      );
      const values = type.literals.map(({ value }) => value);
      body = listed('value', values, entries);
    } else if (type.kind === 'bitmask') {
      const positions = type.flags.map(({ position }) => position);
      body = listed('position', positions, tokensFor(type.flags));
    } else if (type.kind === 'struct') {
      const { modifier } = type;
      if (modifier)
        head = `${modifier === 'custom' || modifier === 'abstract' ? `${modifier} ` : ''}valuetype ${token}`;
      if (type.base)
        head += ` : ${modifier === 'truncatable' ? 'truncatable ' : ''}${this.#specifier(type.base, place)}`;
      body = this.#members(type, place);
    } else {
      head += ` switch (${type.discriminatorIsKey ? '@key ' : ''}${this.#specifier(type.discriminator, place)})`;
      body = this.#cases(type, place);
    }
    return [annotations.join(' '), ...block(head, body)];
  }
}

/** IDL that declares a type and all that it uses. A type without a name becomes the typedef `Anonymous`. */
export function printIdl(type: TypeNode): string {
  checkType(type);
  return new Printer().print('name' in type ? type : { kind: 'alias', name: 'Anonymous', target: type });
}
