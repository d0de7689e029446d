// From type objects to the type model.
import { MalformedError } from '../core/errors.js';
import { checkType } from '../types/check.js';
import { MAX_TYPE_DEPTH } from '../types/limits.js';
import type { PrimitiveKind, StructMember, StructNode, TypeNode, UnionCase } from '../types/model.js';
import { hashedName } from './hashes.js';
import {
  formatId,
  PRIMITIVE_CODES,
  TI_ARRAY,
  TI_MAP,
  TI_SEQUENCE,
  TI_STRING16,
  TI_STRING8,
  TK_NONE,
  type Identifier,
} from './type-identifier.js';
import {
  blankObject,
  MEMBER_FLAGS,
  objectLayout,
  TK_ALIAS,
  TK_ARRAY,
  TK_BITMASK,
  TK_BITSET,
  TK_ENUM,
  TK_MAP,
  TK_SEQUENCE,
  TK_STRUCTURE,
  TK_UNION,
  TYPE_FLAGS,
  type Entry,
  type Member,
  type TypeObject,
} from './type-object.js';
import { decode } from './xcdr2.js';

export function objectOf(entry: Entry): TypeObject {
  const object = blankObject();
  decode(entry.bytes, true, (io) => objectLayout(io, object));
  return object;
}

function primitiveKind(code: number): PrimitiveKind {
  const kind = (Object.keys(PRIMITIVE_CODES) as PrimitiveKind[]).find((key) => PRIMITIVE_CODES[key] === code);
  if (kind) return kind;
  throw new MalformedError(`Type kind 0x${code.toString(16)} is not a primitive type.`);
}

/** The properties whose flag is set. The type model leaves the others out. */
function flagged<K extends string>(flags: number, bits: Record<K, number>): Partial<Record<K, true>> {
  const set = Object.entries<number>(bits).filter(([, bit]) => flags & bit);
  return Object.fromEntries(set.map(([name]) => [name, true])) as Partial<Record<K, true>>;
}

class Rebuilder {
  /** Every node exists, empty, before any is filled: that ties cycles and keeps the stack shallow. */
  readonly #types = new Map<string, { object: TypeObject; node: TypeNode }>();

  rebuild(entries: readonly Entry[]): TypeNode {
    for (const entry of entries) this.#types.set(entry.id, { object: objectOf(entry), node: {} as TypeNode });
    for (const [id, { object, node }] of this.#types) Object.assign(node, this.#fromObject(object, id));
    return this.#types.get(entries[0].id)!.node;
  }

  #fromIdentifier(id: Identifier): TypeNode {
    if (id.hash !== undefined) return this.#types.get(formatId(id))!.node;
    const { bounds = [], element, key } = id;
    switch (id.code & ~1) {
      case TI_STRING8:
        return { kind: 'string', bound: bounds[0] };
      case TI_STRING16:
        return { kind: 'wstring', bound: bounds[0] };
      case TI_SEQUENCE:
        return this.#collection(TK_SEQUENCE, bounds, element!.type);
      case TI_ARRAY:
        return this.#collection(TK_ARRAY, bounds, element!.type);
      case TI_MAP:
        return this.#collection(TK_MAP, bounds, element!.type, key!.type);
      default:
        return { kind: primitiveKind(id.code) };
    }
  }

  #collection(kind: number, bounds: number[], elementId: Identifier, key?: Identifier): TypeNode {
    const element = this.#fromIdentifier(elementId);
    if (kind === TK_ARRAY) return { kind: 'array', element, dimensions: bounds };
    // Some vendors write an unbounded collection as one of the greatest length.
    const bound = bounds[0] >= 0x7fffffff ? 0 : bounds[0];
    return key
      ? { kind: 'map', key: this.#fromIdentifier(key), element, bound }
      : { kind: 'sequence', element, bound };
  }

  /** The identifier behind any aliases, and the kind of type that it stands for. */
  #unalias(id: Identifier): { id: Identifier; kind: number } {
    for (let count = 0; count <= MAX_TYPE_DEPTH; count++) {
      if (id.hash === undefined) return { id, kind: id.code };
      const { object } = this.#types.get(formatId(id))!;
      if (object.kind !== TK_ALIAS) return { id, kind: object.kind };
      id = object.related.type;
    }
    throw new MalformedError(`A chain of aliases is longer than the limit of ${MAX_TYPE_DEPTH}.`);
  }

  #member(member: Member): Pick<StructMember, 'name' | 'id' | 'type' | 'hashId' | 'external'> {
    const hashId = member.builtin?.hashId;
    return {
      name: member.name,
      id: member.id,
      type: this.#fromIdentifier(member.type),
      ...(hashId === undefined ? {} : { hashId }),
      ...flagged(member.flags, { external: MEMBER_FLAGS.external }),
    };
  }

  #structMember(member: Member): StructMember {
    const key = Boolean(member.flags & MEMBER_FLAGS.key);
    return {
      ...this.#member(member),
      key,
      optional: Boolean(member.flags & MEMBER_FLAGS.optional),
      // A key implies the flag, and vendors differ on whether they set it.
      mustUnderstand: !key && Boolean(member.flags & MEMBER_FLAGS.mustUnderstand),
    };
  }

  #case(member: Member, discriminator: number): UnionCase {
    const { char8, uint32, uint64 } = PRIMITIVE_CODES;
    const unsigned = discriminator === uint32 || discriminator === uint64;
    return {
      ...this.#member(member),
      labels: member.labels!.map((label) =>
        discriminator === char8 ? label & 0xff : unsigned ? label >>> 0 : label,
      ),
      isDefault: Boolean(member.flags & MEMBER_FLAGS.isDefault),
    };
  }

  #fromObject(object: TypeObject, id: string): TypeNode {
    const { kind, flags, members, related, bounds } = object;
    const name = object.name ?? `#${id}`;
    // Vendors that give enums and bitmasks no extensibility flag mean the default.
    const closed = flags & TYPE_FLAGS.final ? 'final' : 'appendable';
    const aggregate = {
      name,
      extensibility: flags & TYPE_FLAGS.mutable ? 'mutable' : closed,
      ...flagged(flags, { nested: TYPE_FLAGS.nested, autoidHash: TYPE_FLAGS.autoidHash }),
    } as const;
    switch (kind) {
      case TK_ALIAS:
        return { kind: 'alias', name, target: this.#fromIdentifier(related.type) };
      case TK_ENUM: {
        const literals = members.map((member) => ({ name: member.name, value: member.id }));
        const marked = members.find((member) => member.flags & MEMBER_FLAGS.isDefault);
        const type = { kind: 'enum', name, extensibility: closed, bitBound: bounds[0], literals } as const;
        return marked ? { ...type, defaultLiteral: marked.name } : type;
      }
      case TK_BITMASK: {
        const named = members.map((member) => ({ name: member.name, position: member.id }));
        return { kind: 'bitmask', name, extensibility: closed, bitBound: bounds[0], flags: named };
      }
      case TK_BITSET: {
        const padding = object.name === undefined ? hashedName('') : '';
        const fields = members.map(({ name, id, bits = 0, type }) => {
          return { name, position: id, bits, holder: primitiveKind(type.code) };
        });
        const bitCount = fields.reduce((end, field) => Math.max(end, field.position + field.bits), 0);
        return { kind: 'bitset', name, bitCount, fields: fields.filter((field) => field.name !== padding) };
      }
      case TK_STRUCTURE: {
        const own = members.map((member) => this.#structMember(member));
        if (related.type.code === TK_NONE) return { kind: 'struct', ...aggregate, members: own };
        const base = this.#unalias(related.type);
        if (base.kind !== TK_STRUCTURE) throw new MalformedError('The base of a struct is not a struct.');
        return {
          kind: 'struct',
          ...aggregate,
          base: this.#fromIdentifier(base.id) as StructNode,
          members: own,
        };
      }
      case TK_UNION: {
        const discriminator = this.#unalias(related.type).kind;
        return {
          kind: 'union',
          ...aggregate,
          discriminator: this.#fromIdentifier(related.type),
          ...flagged(related.flags, { discriminatorIsKey: MEMBER_FLAGS.key }),
          cases: members.map((member) => this.#case(member, discriminator)),
        };
      }
      case TK_SEQUENCE:
      case TK_ARRAY:
      case TK_MAP:
        return this.#collection(kind, bounds, related.type, object.key?.type);
      default:
        throw new MalformedError(`Type kind 0x${kind.toString(16)} is not a data type of XTypes 1.3.`);
    }
  }
}

/** The type of the first entry. `entries` holds all that it refers to. Throws `DdsError` for an invalid type. */
export function rebuild(entries: readonly Entry[]): TypeNode {
  const type = new Rebuilder().rebuild(entries);
  checkType(type);
  return type;
}
