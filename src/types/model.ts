// The one type model behind builders, IDL and discovery (DDS-XTypes 1.3, 7.2).
//
// Invariants:
// - A node is plain data, so a type crosses threads by structured clone.
// - A recursive type is a cycle of nodes, which always passes through a struct or a union.
// - A node is never changed once it has been handed out, so caches may be keyed on its identity.
// - A bound of 0 means unbounded.

export type Extensibility = 'final' | 'appendable' | 'mutable';

export type PrimitiveKind =
  | 'bool'
  | 'octet'
  | 'int8'
  | 'uint8'
  | 'int16'
  | 'uint16'
  | 'int32'
  | 'uint32'
  | 'int64'
  | 'uint64'
  | 'float32'
  | 'float64'
  | 'float128'
  | 'char8'
  | 'char16';

/** Values: `boolean`, `number`, `bigint` for 64-bit integers, a one-character string for chars. */
export interface PrimitiveNode {
  readonly kind: PrimitiveKind;
}

export interface StringNode {
  readonly kind: 'string' | 'wstring';
  readonly bound: number;
}

export interface EnumLiteral {
  readonly name: string;
  readonly value: number;
  /** What samples hold in place of the name, when the type was made from a TypeScript enum. */
  readonly sample?: number | string;
}

/** Values: the literal's name, or its `sample`. */
export interface EnumNode {
  readonly kind: 'enum';
  readonly name: string;
  readonly extensibility: 'final' | 'appendable';
  readonly bitBound: number;
  readonly literals: readonly EnumLiteral[];
  /** The name of the default literal, when it is marked; otherwise the first is the default. */
  readonly defaultLiteral?: string;
}

/** Values: an array of the names of the flags that are set. */
export interface BitmaskNode {
  readonly kind: 'bitmask';
  readonly name: string;
  readonly extensibility: 'final' | 'appendable';
  readonly bitBound: number;
  readonly flags: readonly { readonly name: string; readonly position: number }[];
}

/** Values: an object with one property per field, typed by its holder. Unnamed padding has no field. */
export interface BitsetNode {
  readonly kind: 'bitset';
  readonly name: string;
  /** All bits, padding included. */
  readonly bitCount: number;
  readonly fields: readonly {
    readonly name: string;
    readonly position: number;
    readonly bits: number;
    readonly holder: PrimitiveKind;
  }[];
}

/** Values: a typed array when the element is a number, otherwise an array. */
export interface SequenceNode {
  readonly kind: 'sequence';
  readonly element: TypeNode;
  readonly bound: number;
}

/** Values: nested arrays, of which the innermost is a typed array when the element is a number. */
export interface ArrayNode {
  readonly kind: 'array';
  readonly element: TypeNode;
  readonly dimensions: readonly number[];
}

/** Values: a `Map`. */
export interface MapNode {
  readonly kind: 'map';
  readonly key: TypeNode;
  readonly element: TypeNode;
  readonly bound: number;
}

export interface AliasNode {
  readonly kind: 'alias';
  readonly name: string;
  readonly target: TypeNode;
}

interface MemberBase {
  readonly name: string;
  readonly id: number;
  readonly type: TypeNode;
  /** Set when the id is a hash: the text that was hashed, or '' for the member's own name. */
  readonly hashId?: string;
  readonly external?: boolean;
}

export interface StructMember extends MemberBase {
  readonly key: boolean;
  readonly optional: boolean;
  readonly mustUnderstand: boolean;
  /** What a reader sees when the writer's version of the type lacks this member. */
  readonly defaultValue?: boolean | number | bigint | string;
  /** Of a bit field: the bits that its integer may use. It travels at its type's full width. */
  readonly bits?: number;
  /** Of a value type's private member, which travels like any other. */
  readonly private?: boolean;
  /** The methods through which instances of the struct's class give and take the member. */
  readonly getter?: string;
  readonly setter?: string;
}

export type ValueModifier = 'none' | 'custom' | 'abstract' | 'truncatable';

interface AggregateBase {
  readonly name: string;
  readonly extensibility: Extensibility;
  /** `@autoid(HASH)`. */
  readonly autoidHash?: boolean;
  /** `@nested`. */
  readonly nested?: boolean;
  /** `@data_representation`: those that a topic of this type may use. Absent, it may use both. */
  readonly representations?: readonly ('xcdr1' | 'xcdr2')[];
}

/** Values: an object, or an array in member order when `tuple` is set. */
export interface StructNode extends AggregateBase {
  readonly kind: 'struct';
  readonly base?: StructNode;
  /** Its own members, without the base's. */
  readonly members: readonly StructMember[];
  readonly tuple?: boolean;
  /** Set when the struct is a value type. */
  readonly modifier?: ValueModifier;
}

export interface UnionCase extends MemberBase {
  /** Discriminator values as numbers: an enum's ordinal, a char's code, 0 or 1 for a bool. */
  readonly labels: readonly number[];
  readonly isDefault: boolean;
}

/**
 * Values: `{ kind: caseName, value, discriminator? }`. The discriminator is there only when it is not the
 * case's first label. One that selects no case is `{ kind: undefined, discriminator }`.
 */
export interface UnionNode extends AggregateBase {
  readonly kind: 'union';
  readonly discriminator: TypeNode;
  readonly discriminatorIsKey?: boolean;
  readonly cases: readonly UnionCase[];
}

export type TypeNode =
  | PrimitiveNode
  | StringNode
  | EnumNode
  | BitmaskNode
  | BitsetNode
  | SequenceNode
  | ArrayNode
  | MapNode
  | AliasNode
  | StructNode
  | UnionNode;

declare const read: unique symbol;
declare const written: unique symbol;
declare const keyed: unique symbol;

/** A DDS type whose samples are read as `T` and may be written as `W`, and whose key members form a `K`. */
export type Type<T = unknown, W = T, K = unknown> = TypeNode & {
  readonly [read]?: T;
  readonly [written]?: W;
  readonly [keyed]?: K;
};

/** The type behind any aliases. */
export function resolve(type: TypeNode): Exclude<TypeNode, AliasNode> {
  while (type.kind === 'alias') type = type.target;
  return type;
}

export const sampleOf = ({ name, sample }: EnumLiteral): number | string => sample ?? name;

/** The literal that a sample's value stands for. */
export function literalOf(type: EnumNode, value: unknown): EnumLiteral | undefined {
  return type.literals.find((literal) => sampleOf(literal) === value);
}

/** A primitive, string or enum value as other languages know it, which for an enum is by name. */
export function portable<V>(type: TypeNode, value: V): V | string {
  const node = resolve(type);
  return node.kind === 'enum' ? (literalOf(node, value)?.name ?? value) : value;
}

/** A struct's members, inherited ones first. */
export function allMembers(struct: StructNode): readonly StructMember[] {
  return struct.base ? [...allMembers(struct.base), ...struct.members] : struct.members;
}

/** The types that a node refers to directly. */
export function childrenOf(type: TypeNode): TypeNode[] {
  switch (type.kind) {
    case 'sequence':
    case 'array':
      return [type.element];
    case 'map':
      return [type.key, type.element];
    case 'alias':
      return [type.target];
    case 'struct':
      return [...(type.base ? [type.base] : []), ...type.members.map((member) => member.type)];
    case 'union':
      return [type.discriminator, ...type.cases.map((member) => member.type)];
    default:
      return [];
  }
}

/** A type and every type that it refers to, each once. */
export function reachableFrom(type: TypeNode): Set<TypeNode> {
  const nodes = new Set([type]);
  for (const node of nodes) for (const child of childrenOf(node)) nodes.add(child);
  return nodes;
}
