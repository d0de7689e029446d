// Reflection over the type model.
import { didYouMean, quote, show } from '../core/text.js';
import { leafProblem } from '../types/check-value.js';
import { checkType } from '../types/check.js';
import type { Case, MemberInput } from '../types/infer.js';
import { isKeyed } from '../types/keys.js';
import { checkTypedOptions, refuse, structMembers, unionCases } from '../types/members.js';
import {
  allMembers,
  resolve,
  type Extensibility,
  type Type,
  type TypeNode,
  type ValueModifier,
} from '../types/model.js';
import { caseOf, valueOfLabel, type Discriminator } from '../types/unions.js';
import { whyNotAssignable, type TypeConsistency } from './assignability.js';
import { typesEqual } from './equality.js';
import { printIdl } from './print-idl.js';
import { revise } from './type-edit.js';
import { typeText } from './type-text.js';

/** A member of a struct, a case of a union, a literal of an enum, a flag of a bitmask or a bit field. */
export interface TypeCodeMember {
  readonly name: string;
  /** Its place in `members`. */
  readonly index: number;
  /** The member id; the ordinal of a literal; the bit position of a flag or a bit field. */
  readonly id: number;
  /** For a literal, its enum; for a flag, `bool`. */
  readonly type: TypeCode;
  readonly key: boolean;
  readonly optional: boolean;
  readonly mustUnderstand: boolean;
  readonly external: boolean;
  /** Whether a base struct declares it. */
  readonly inherited: boolean;
  /** Whether it is the default case of its union, or the default literal of its enum. */
  readonly isDefault: boolean;
  /** The discriminator values that select a case. */
  readonly labels: readonly Discriminator[];
  /** The width of a bit field, in a bitset or a struct. */
  readonly bits?: number;
  /** Whether it is a private member of a value type. */
  readonly private?: boolean;
  /** The member's `@default`. */
  readonly defaultValue?: boolean | number | bigint | string;
}

type MemberFacts = Partial<Omit<TypeCodeMember, 'type'>> & { name: string; id: number; type: TypeNode };

function factsOf(node: TypeNode): MemberFacts[] {
  switch (node.kind) {
    case 'struct': {
      const members = allMembers(node);
      return members.map(({ hashId: _, getter: _getter, setter: _setter, ...member }, index) => ({
        ...member,
        mustUnderstand: member.key || member.mustUnderstand,
        inherited: index < members.length - node.members.length,
      }));
    }
    case 'union':
      return node.cases.map(({ hashId: _, ...member }) => ({
        ...member,
        labels: member.labels.map((label) => valueOfLabel(node.discriminator, label)!),
      }));
    case 'enum': {
      const chosen = node.defaultLiteral ?? node.literals[0].name;
      return node.literals.map(({ name, value }) => ({
        name,
        id: value,
        type: node,
        isDefault: name === chosen,
      }));
    }
    case 'bitmask':
      return node.flags.map(({ name, position }) => ({ name, id: position, type: { kind: 'bool' } }));
    case 'bitset':
      return node.fields.map(({ name, position, bits, holder }) => ({
        name,
        id: position,
        bits,
        type: { kind: holder },
      }));
    default:
      return [];
  }
}

function checkPolicy(policy: Partial<TypeConsistency>): void {
  const flags = ['ignoreSequenceBounds', 'ignoreStringBounds', 'ignoreMemberNames', 'preventTypeWidening'];
  const known = Object.fromEntries([...flags, 'forceTypeValidation'].map((flag) => [flag, 'boolean']));
  checkTypedOptions(policy, { kind: 'string', ...known }, 'typeConsistency');
  if (![undefined, 'allowTypeCoercion', 'disallowTypeCoercion'].includes(policy.kind)) {
    refuse(
      `The kind of typeConsistency is ${show(policy.kind)}, but must be allowTypeCoercion or disallowTypeCoercion.`,
    );
  }
}

const codes = new WeakMap<TypeNode, TypeCode>();

/**
 * Describes a type at run time. A property that does not apply to the type's kind is `undefined`.
 * All but `kind` and `name` look through aliases.
 */
export class TypeCode {
  /** The type itself, for topics and builders. */
  readonly type: Type;
  readonly #node: Exclude<TypeNode, { kind: 'alias' }>;
  #members: readonly TypeCodeMember[] | undefined;

  private constructor(type: TypeNode) {
    this.type = type;
    this.#node = resolve(type);
  }

  /** The type code of a type. One type has one code. */
  static of(type: Type | TypeCode): TypeCode {
    if (type instanceof TypeCode) return type;
    checkType(type);
    let code = codes.get(type);
    if (!code) codes.set(type, (code = new TypeCode(type)));
    return code;
  }

  get kind(): TypeNode['kind'] {
    return this.type.kind;
  }

  /** The scoped name, such as `demo::Reading`. */
  get name(): string | undefined {
    return 'name' in this.type ? this.type.name : undefined;
  }

  /** The type that an alias names, which may be another alias. */
  get target(): TypeCode | undefined {
    return this.type.kind === 'alias' ? TypeCode.of(this.type.target) : undefined;
  }

  /** The type behind all aliases. */
  get resolved(): TypeCode {
    return TypeCode.of(this.#node);
  }

  get extensibility(): Extensibility | undefined {
    return 'extensibility' in this.#node ? this.#node.extensibility : undefined;
  }

  /** Of a struct that is a value type. */
  get modifier(): ValueModifier | undefined {
    return this.#node.kind === 'struct' ? this.#node.modifier : undefined;
  }

  /** `keyed`: it has key members, or its discriminator is the key. `tuple`: its samples are arrays. */
  get flags(): { keyed: boolean; nested: boolean; autoidHash: boolean; tuple: boolean } {
    const { nested = false, autoidHash = false, tuple = false } = this.#node as Partial<TypeCode['flags']>;
    return { keyed: isKeyed(this.#node), nested, autoidHash, tuple };
  }

  /** The greatest length of a string, sequence or map: `Infinity` when it is unbounded. */
  get bound(): number | undefined {
    return 'bound' in this.#node ? this.#node.bound || Infinity : undefined;
  }

  /** The bits of an enum, a bitmask or a bitset. */
  get bitBound(): number | undefined {
    const node = this.#node;
    return 'bitBound' in node ? node.bitBound : node.kind === 'bitset' ? node.bitCount : undefined;
  }

  /** The lengths of an array, outermost first. */
  get dimensions(): number[] | undefined {
    return this.#node.kind === 'array' ? [...this.#node.dimensions] : undefined;
  }

  /** The elements of an array, in all its dimensions. */
  get elementCount(): number | undefined {
    return this.dimensions?.reduce((product, length) => product * length);
  }

  /** What a sequence, array or map holds. */
  get element(): TypeCode | undefined {
    return 'element' in this.#node ? TypeCode.of(this.#node.element) : undefined;
  }

  /** The type of a map's keys. */
  get mapKey(): TypeCode | undefined {
    return this.#node.kind === 'map' ? TypeCode.of(this.#node.key) : undefined;
  }

  get base(): TypeCode | undefined {
    return this.#node.kind === 'struct' && this.#node.base ? TypeCode.of(this.#node.base) : undefined;
  }

  get discriminator(): TypeCode | undefined {
    return this.#node.kind === 'union' ? TypeCode.of(this.#node.discriminator) : undefined;
  }

  /** Members (inherited ones first), cases, literals, flags or bit fields. Empty for other kinds. */
  get members(): readonly TypeCodeMember[] {
    const unset = { key: false, optional: false, mustUnderstand: false, external: false, inherited: false };
    return (this.#members ??= Object.freeze(
      factsOf(this.#node).map(({ type, labels = [], ...facts }, index) =>
        Object.freeze({
          ...unset,
          isDefault: false,
          ...facts,
          index,
          type: TypeCode.of(type),
          labels: Object.freeze(labels),
        }),
      ),
    ));
  }

  member(name: string): TypeCodeMember | undefined {
    return this.members.find((member) => member.name === name);
  }

  memberById(id: number): TypeCodeMember | undefined {
    return this.members.find((member) => member.id === id);
  }

  /** The case of a union that a discriminator value selects, which may be the default case. */
  memberByLabel(label: Discriminator): TypeCodeMember | undefined {
    const union = this.#as('memberByLabel', 'union');
    const problem = leafProblem(union.discriminator, label);
    if (problem) refuse(`The label for ${this} ${problem}.`);
    const selected = caseOf(union, label);
    return selected && this.member(selected.name);
  }

  /** A struct with one more member at its end, given as in `t.struct`. */
  withMember(name: string, member: MemberInput): TypeCode {
    const node = this.#as('withMember', 'struct');
    const added = structMembers(node.name, [[name, member]], this.#nextId(), node.autoidHash ?? false);
    return this.#revised({ ...node, members: [...node.members, ...added] });
  }

  /** A union with one more case, made with `t.case` or `t.default`. */
  withCase(name: string, unionCase: Case): TypeCode {
    const node = this.#as('withCase', 'union');
    const hashed = node.autoidHash ?? false;
    const added = unionCases(node.name, node.discriminator, [[name, unionCase]], this.#nextId(), hashed);
    return this.#revised({ ...node, cases: [...node.cases, ...added] });
  }

  /** An enum with one more literal, or a bitmask with one more flag. The default `id` follows the last. */
  withLiteral(name: string, id = this.#nextId()): TypeCode {
    const node = this.#as('withLiteral', 'enum', 'bitmask');
    if (node.kind === 'bitmask')
      return this.#revised({ ...node, flags: [...node.flags, { name, position: id }] });
    return this.#revised({ ...node, literals: [...node.literals, { name, value: id }] });
  }

  /** A struct or union without one of its own members. The others keep their ids. */
  withoutMember(name: string): TypeCode {
    const node = this.#as('withoutMember', 'struct', 'union');
    const own = this.members.filter(({ inherited }) => !inherited).map((member) => member.name);
    if (!own.includes(name)) {
      refuse(`The ${this} has no member ${quote(String(name))} of its own.${didYouMean(String(name), own)}`);
    }
    const kept = (member: { name: string }): boolean => member.name !== name;
    if (node.kind === 'union') return this.#revised({ ...node, cases: node.cases.filter(kept) });
    return this.#revised({ ...node, members: node.members.filter(kept) });
  }

  /** The same type under another scoped name. */
  withName(name: string): TypeCode {
    const { type } = this;
    if (!('name' in type)) refuse(`The type ${this} has no name to change. Give it one with t.alias.`);
    return TypeCode.of(revise(type, { ...type, name }));
  }

  /** Whether both declare the same type: the same names, members and annotations throughout. */
  equals(other: Type | TypeCode): boolean {
    return typesEqual(this.type, TypeCode.of(other).type);
  }

  /** Whether a reader of this type matches a writer of the other. */
  isAssignableFrom(writer: Type | TypeCode, policy?: Partial<TypeConsistency>): boolean {
    return this.whyNotAssignableFrom(writer, policy) === undefined;
  }

  /** Why a reader of this type does not match a writer of the other, with the remedy. */
  whyNotAssignableFrom(writer: Type | TypeCode, policy: Partial<TypeConsistency> = {}): string | undefined {
    checkPolicy(policy);
    return whyNotAssignable(this.type, TypeCode.of(writer).type, policy);
  }

  /** IDL that declares this type and all that it uses. */
  toIdl(): string {
    return printIdl(this.type);
  }

  /** Such as `struct "demo::Reading"` or `sequence<int32, 8>`. */
  toString(): string {
    return typeText(this.type);
  }

  #as<K extends TypeNode['kind']>(method: string, ...kinds: K[]): Extract<TypeNode, { kind: K }> {
    const node: TypeNode = this.#node;
    if (kinds.includes(node.kind as K)) return node as Extract<TypeNode, { kind: K }>;
    return refuse(`${method} needs a type of kind ${kinds.join(' or ')}, but this is ${typeText(node)}.`);
  }

  #nextId(): number {
    return (this.members.at(-1)?.id ?? -1) + 1;
  }

  #revised(changed: TypeNode): TypeCode {
    return TypeCode.of(revise(this.#node, changed));
  }
}
