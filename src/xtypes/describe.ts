// From the type model to type objects.
//
// A type has two descriptions. The `portable` one is what Cyclone DDS 0.10 writes for the same IDL, byte for
// byte, because that release refuses or aborts on parts of XTypes 1.3. The `exact` one uses those parts.
// For most types the two are the same.
import { resolve, type PrimitiveKind, type TypeNode, type UnionNode } from '../types/model.js';
import type { BitsetNode, EnumNode, StructMember, UnionCase } from '../types/model.js';
import { hashedName } from './hashes.js';
import { componentsOf, type NamedNode } from './type-graph.js';
import {
  blankIdentifier,
  EK_BOTH,
  EK_COMPLETE,
  EK_MINIMAL,
  formatId,
  hashedParts,
  parseId,
  PENDING_HASH,
  PRIMITIVE_CODES,
  TI_ARRAY,
  TI_COMPONENT,
  TI_MAP,
  TI_SEQUENCE,
  TI_STRING16,
  TI_STRING8,
  type Identifier,
  type Use,
} from './type-identifier.js';
import {
  blankObject,
  componentHash,
  entryOf,
  MEMBER_FLAGS,
  TK_ALIAS,
  TK_BITMASK,
  TK_BITSET,
  TK_ENUM,
  TK_STRUCTURE,
  TK_UNION,
  TYPE_FLAGS,
  type Entry,
  type Member,
  type TypeObject,
} from './type-object.js';

/** The objects of a type: its own first, then the others in order of first use. */
export interface Description {
  readonly minimal: readonly Entry[];
  readonly complete: readonly Entry[];
}

export interface Descriptions {
  readonly portable?: Description;
  readonly exact?: Description;
}

class Describer {
  /** Whether the type has anything that the two descriptions say differently. */
  differs = false;
  readonly #equivalence: number;
  readonly #exact: boolean;
  readonly #ids = new Map<TypeNode, Identifier>();
  readonly #entries = new Map<string, Entry>();

  constructor(equivalence: number, exact: boolean) {
    this.#equivalence = equivalence;
    this.#exact = exact;
  }

  describe(root: NamedNode, components: ReturnType<typeof componentsOf>): Entry[] {
    for (const { types, recursive } of components) {
      if (recursive) this.#addComponent(types);
      else this.#ids.set(types[0], parseId(this.#add(entryOf(this.#object(types[0])))));
    }
    return closureOf([formatId(this.#identifier(root))], (id) => this.#entries.get(id)).entries;
  }

  #add(entry: Entry): string {
    this.#entries.set(entry.id, entry);
    return entry.id;
  }

  /** XTypes 7.3.4.9.2. The objects share the identifiers, so giving those their hash completes the objects. */
  #addComponent(unsorted: readonly NamedNode[]): void {
    const types = unsorted.toSorted((a, b) => Buffer.compare(Buffer.from(a.name), Buffer.from(b.name)));
    const shared = { code: TI_COMPONENT, equivalence: this.#equivalence, length: types.length };
    const ids = types.map((_, index) => ({ ...shared, hash: PENDING_HASH, index: index + 1 }));
    types.forEach((type, index) => this.#ids.set(type, ids[index]));
    const objects = types.map((type) => this.#object(type));
    const hash = componentHash(objects);
    for (const id of ids) id.hash = hash;
    objects.forEach((object, index) => this.#add(entryOf(object, ids[index])));
  }

  #choose<T>(portable: T, exact: T): T {
    if (portable !== exact) this.differs = true;
    return this.#exact ? exact : portable;
  }

  #primitive(kind: PrimitiveKind): Identifier {
    const portable = kind === 'uint8' ? 'octet' : kind === 'int8' ? 'char8' : kind;
    return { code: PRIMITIVE_CODES[this.#choose(portable, kind)] };
  }

  #use(type: TypeNode, flags = 0): Use {
    return { flags: MEMBER_FLAGS.discard | flags, type: this.#identifier(type) };
  }

  #identifier(type: TypeNode): Identifier {
    switch (type.kind) {
      case 'string':
      case 'wstring':
        return {
          code: (type.kind === 'string' ? TI_STRING8 : TI_STRING16) + Number(type.bound > 255),
          bounds: [type.bound],
        };
      case 'sequence':
        return this.#collection(TI_SEQUENCE + Number(type.bound > 255), [type.bound], type.element);
      case 'map':
        return this.#collection(TI_MAP + Number(type.bound > 255), [type.bound], type.element, type.key);
      case 'array': {
        const total = type.dimensions.reduce((product, size) => product * size, 1);
        const large = this.#choose(total > 255, Math.max(...type.dimensions) > 255);
        return this.#collection(TI_ARRAY + Number(large), [...type.dimensions], type.element);
      }
      default:
        return 'name' in type ? this.#ids.get(type)! : this.#primitive(type.kind);
    }
  }

  #collection(code: number, bounds: number[], element: TypeNode, key?: TypeNode): Identifier {
    const id = { code, bounds, element: this.#use(element), key: key && this.#use(key) };
    return { ...id, equivalence: hashedParts(id).length > 0 ? this.#equivalence : EK_BOTH };
  }

  #item(name: string, id: number, flags = 0, type = blankIdentifier()): Member {
    return { name: this.#equivalence === EK_MINIMAL ? hashedName(name) : name, id, flags, type };
  }

  #member(member: StructMember | UnionCase, ownFlags: number): Member {
    const { flags, type } = this.#use(member.type, ownFlags | (member.external ? MEMBER_FLAGS.external : 0));
    const item = this.#item(member.name, member.id, flags, type);
    if (member.hashId !== undefined) item.builtin = { hashId: member.hashId };
    return item;
  }

  #literals(type: EnumNode): Member[] {
    const sorted = type.literals.toSorted((a, b) => a.value - b.value);
    // The order of declaration is lost, so an implicit default needs a mark when it is not the lowest value.
    const first = type.literals[0];
    const marked = this.#choose(
      undefined,
      type.defaultLiteral ?? (first === sorted[0] ? undefined : first.name),
    );
    return sorted.map(({ name, value }) =>
      this.#item(name, value, name === marked ? MEMBER_FLAGS.isDefault : 0),
    );
  }

  #fields(type: BitsetNode): Member[] {
    const fields = type.fields.toSorted((a, b) => a.position - b.position);
    const last = fields.at(-1);
    const used = last ? last.position + last.bits : 0;
    // Padding at the end decides the size on the wire, so the exact description has it as a nameless field.
    if (this.#choose(false, used < type.bitCount)) {
      fields.push({ name: '', position: used, bits: type.bitCount - used, holder: 'uint64' });
    }
    return fields.map(({ name, position, bits, holder }) => ({
      ...this.#item(name, position, 0, this.#primitive(holder)),
      bits,
    }));
  }

  #object(type: NamedNode): TypeObject {
    const object = { ...blankObject(), equivalence: this.#equivalence, name: type.name };
    if ('extensibility' in type) object.flags = TYPE_FLAGS[type.extensibility];
    if ('nested' in type && type.nested) object.flags |= TYPE_FLAGS.nested;
    if ('autoidHash' in type && type.autoidHash) object.flags |= TYPE_FLAGS.autoidHash;
    const { key, mustUnderstand, optional, isDefault } = MEMBER_FLAGS;
    switch (type.kind) {
      case 'alias':
        return { ...object, kind: TK_ALIAS, related: { flags: 0, type: this.#identifier(type.target) } };
      case 'enum':
        return { ...object, kind: TK_ENUM, bounds: [type.bitBound], members: this.#literals(type) };
      case 'bitmask': {
        const flags = type.flags.toSorted((a, b) => a.position - b.position);
        const members = flags.map(({ name, position }) => this.#item(name, position));
        return { ...object, kind: TK_BITMASK, bounds: [type.bitBound], members };
      }
      case 'bitset':
        return { ...object, kind: TK_BITSET, members: this.#fields(type) };
      case 'struct': {
        if (type.base) object.related.type = this.#identifier(type.base);
        const members = type.members.map((member) => {
          const understood = member.key || member.mustUnderstand ? mustUnderstand : 0;
          return this.#member(member, understood | (member.key ? key : 0) | (member.optional ? optional : 0));
        });
        return { ...object, kind: TK_STRUCTURE, members };
      }
      case 'union': {
        const related = this.#use(type.discriminator, mustUnderstand | (type.discriminatorIsKey ? key : 0));
        const members = type.cases.map((member) => ({
          ...this.#member(member, member.isDefault ? isDefault : 0),
          labels: [...member.labels],
        }));
        return { ...object, kind: TK_UNION, related, members };
      }
    }
  }
}

/** Follows references from `roots`, depth first, until `limit` ids have been seen. */
export function closureOf(
  roots: readonly string[],
  find: (id: string) => Entry | undefined,
  limit = Infinity,
): { entries: Entry[]; missing: string[] } {
  const entries: Entry[] = [];
  const missing: string[] = [];
  const seen = new Set<string>();
  const stack = roots.toReversed();
  for (let id = stack.pop(); id !== undefined && seen.size < limit; id = stack.pop()) {
    if (seen.has(id)) continue;
    seen.add(id);
    const entry = find(id);
    if (entry) entries.push(entry);
    else missing.push(id);
    for (const reference of entry?.references.toReversed() ?? []) stack.push(reference);
  }
  return { entries, missing };
}

/** A type object holds a label in 32 bits, which are unsigned when the discriminator is. */
function labelsFit(union: UnionNode): boolean {
  const discriminator = resolve(union.discriminator);
  const unsigned = discriminator.kind === 'uint32' || discriminator.kind === 'uint64';
  return union.cases.every(({ labels }) =>
    labels.every((label) => label === (unsigned ? label >>> 0 : label | 0)),
  );
}

function describeOnce(root: TypeNode): Descriptions {
  if (!('name' in root)) return {};
  const components = componentsOf(root);
  if (components.some(({ types }) => types.some((type) => type.kind === 'union' && !labelsFit(type))))
    return {};
  let differs = false;
  const describe = (exact: boolean): Description => {
    const [minimal, complete] = [EK_MINIMAL, EK_COMPLETE].map((equivalence) => {
      const describer = new Describer(equivalence, exact);
      const entries = describer.describe(root, components);
      differs ||= describer.differs;
      return entries;
    });
    return { minimal, complete };
  };
  const exact = describe(true);
  if (components.some(({ recursive }) => recursive)) return { exact };
  return { exact, portable: differs ? describe(false) : exact };
}

const cache = new WeakMap<TypeNode, Descriptions>();

/** The descriptions that a type has. A recursive type has no portable one, and an anonymous type has none. */
export function describe(type: TypeNode): Descriptions {
  const root = resolve(type);
  let descriptions = cache.get(root);
  if (!descriptions) cache.set(root, (descriptions = describeOnce(root)));
  return descriptions;
}
