// Whether a reader's type can receive a writer's (XTypes 7.2.4), under the type consistency policy (7.6.3.4).
//
// Every rule is a condition on a pair of types that may demand the same of pairs of their parts. So the check is
// a queue of pairs, each looked at once: recursive types end, and the stack stays shallow.
import { printable, quote } from '../core/text.js';
import { allMembers, resolve } from '../types/model.js';
import type { BitmaskNode, BitsetNode, EnumNode, StructMember, StructNode } from '../types/model.js';
import type { TypeNode, UnionCase, UnionNode } from '../types/model.js';
import { holderSize } from '../types/primitives.js';
import { hashedName, isHashedName } from './hashes.js';
import { typeText } from './type-text.js';

/** How far a reader's type may differ from a writer's. */
export interface TypeConsistency {
  /** `'disallowTypeCoercion'` asks for equivalent types. */
  kind: 'allowTypeCoercion' | 'disallowTypeCoercion';
  /** Match a writer whose sequences and maps may be longer than the reader's. */
  ignoreSequenceBounds: boolean;
  /** Match a writer whose strings may be longer than the reader's. */
  ignoreStringBounds: boolean;
  /** Pair members by id alone. */
  ignoreMemberNames: boolean;
  /** Refuse a writer that lacks a member which is not optional for the reader. */
  preventTypeWidening: boolean;
  /** Refuse a writer whose type cannot be learned, where the type names would otherwise decide. */
  forceTypeValidation: boolean;
}

/** Pairs of types and of members in one check. */
const MAX_STEPS = 1_000_000;

const SAME_TYPE = 'Use the same type on both sides.';
const DISALLOWED =
  "The reader's typeConsistency is disallowTypeCoercion: use the same type on both sides, or allowTypeCoercion.";
const NOT_DELIMITED =
  'A final type inside another cannot differ: use the same type on both sides, or make it appendable.';
const NOT_DELIMITED_IN_XCDR1 =
  'In XCDR1 only a mutable type can differ inside another: use the same type, or give the writer xcdr2.';

interface Pair {
  readonly reader: TypeNode;
  readonly writer: TypeNode;
  /** The path of the pair's value in a sample. */
  readonly path: string;
  /** Key flags count at the top and inside a key. Elsewhere they are erased (7.2.2.4.6). */
  readonly role: 'top' | 'key' | 'plain';
  /** Set when the types must be equivalent: the remedy that says why. */
  readonly exact?: string;
}

/** What differs, and what to do about it. */
type Problem = readonly [difference: string, remedy: string] | undefined;

interface Named {
  readonly name: string;
}

/** Vendors disagree on `uint8` against `octet`, and Cyclone DDS 0.10 announces `int8` as `char8`. */
function wireKind(type: TypeNode): string {
  return type.kind === 'uint8' ? 'octet' : type.kind === 'int8' ? 'char8' : type.kind;
}

const HOLDERS = { 1: 'octet', 2: 'uint16', 4: 'uint32', 8: 'uint64' };

function sides(reader: string | number, writer: string | number): string {
  return `${reader} for the reader but ${writer} for the writer`;
}

function only(side: 'reader' | 'writer', what: string, item: Named): string {
  return `has ${what} ${quote(item.name)} only for the ${side}`;
}

/** Compares by hash when either list came from a minimal type object. */
function nameKeyFor(a: readonly Named[], b: readonly Named[]): (item: Named) => string {
  const hashed = [a, b].some((items) => items.some(({ name }) => isHashedName(name)));
  return hashed ? ({ name }) => hashedName(name) : ({ name }) => name;
}

function extensibilityProblem(reader: { extensibility: string }, writer: { extensibility: string }): Problem {
  const [ours, theirs] = [reader.extensibility, writer.extensibility];
  if (ours === theirs) return undefined;
  const defaults =
    ours === 'mutable' || theirs === 'mutable'
      ? ''
      : " Vendors disagree on the default: Cyclone DDS's idlc makes types final, and Weft makes them appendable.";
  return [
    `has extensibility ${sides(ours, theirs)}`,
    `Declare the same extensibility on both sides: @${theirs} in the reader's IDL or { extensibility: '${theirs}' } ` +
      `in its TypeScript, or ${ours} for the writer.${defaults}`,
  ];
}

class Check {
  readonly #policy: Omit<TypeConsistency, 'kind' | 'forceTypeValidation'>;
  readonly #xcdr1: boolean;
  readonly #queue: Pair[] = [];
  readonly #seen = new Map<TypeNode, Map<TypeNode, number>>();
  #steps = 0;

  constructor(policy: Partial<TypeConsistency>, xcdr1: boolean) {
    this.#policy = {
      ignoreSequenceBounds: policy.ignoreSequenceBounds ?? true,
      ignoreStringBounds: policy.ignoreStringBounds ?? true,
      ignoreMemberNames: policy.ignoreMemberNames ?? false,
      preventTypeWidening: policy.preventTypeWidening ?? false,
    };
    this.#xcdr1 = xcdr1;
  }

  run(first: Pair): string | undefined {
    this.#require(first);
    for (const pair of this.#queue) {
      const problem = this.#compare(pair);
      if (problem) {
        const subject = pair.path === '' ? `The ${typeText(pair.reader)}` : `Member ${quote(pair.path)}`;
        return printable(`${subject} ${problem[0]}. ${problem[1]}`);
      }
      if (this.#steps > MAX_STEPS) return `The types take over ${MAX_STEPS} steps to compare. ${SAME_TYPE}`;
    }
    return undefined;
  }

  #require(pair: Pair): void {
    const [reader, writer] = [resolve(pair.reader), resolve(pair.writer)];
    this.#steps++;
    if (reader === writer) return;
    const mode = { top: 1, key: 2, plain: 4 }[pair.role] << (pair.exact ? 3 : 0);
    const seen = this.#seen.get(reader) ?? new Map<TypeNode, number>();
    const modes = seen.get(writer) ?? 0;
    if (modes & mode) return;
    this.#seen.set(reader, seen.set(writer, modes | mode));
    this.#queue.push({ ...pair, reader, writer });
  }

  /** Strong assignability: a part whose end the reader cannot find by itself must be equivalent. */
  #requireStrongly(pair: Pair): void {
    const writer = resolve(pair.writer);
    let { exact } = pair;
    if (writer.kind === 'struct' || writer.kind === 'union') {
      if (writer.extensibility === 'final') exact ??= NOT_DELIMITED;
      else if (writer.extensibility === 'appendable' && this.#xcdr1) exact ??= NOT_DELIMITED_IN_XCDR1;
    }
    this.#require({ ...pair, exact });
  }

  #compare(pair: Pair): Problem {
    const { reader, writer } = pair;
    const different = (): Problem => [
      `is ${sides(typeText(reader), typeText(writer))}`,
      pair.exact ?? SAME_TYPE,
    ];
    if (wireKind(reader) !== wireKind(writer)) {
      const [mask, other] = reader.kind === 'bitmask' ? [reader, writer] : [writer, reader];
      const isHolder = mask.kind === 'bitmask' && HOLDERS[holderSize(mask.bitBound)] === wireKind(other);
      return isHolder && !pair.exact ? undefined : different();
    }
    if ('extensibility' in reader && 'extensibility' in writer && reader.kind !== 'bitmask') {
      const problem = extensibilityProblem(reader, writer);
      if (problem) return problem;
    }
    if (
      'dimensions' in reader &&
      'dimensions' in writer &&
      `${reader.dimensions}` !== `${writer.dimensions}`
    ) {
      return different();
    }
    if ('bound' in reader && 'bound' in writer && reader.bound !== writer.bound) {
      if (pair.exact) return different();
      const option = 'element' in reader ? 'ignoreSequenceBounds' : 'ignoreStringBounds';
      const isKey = pair.role === 'key';
      if ((reader.bound || Infinity) < (writer.bound || Infinity) && (isKey || !this.#policy[option])) {
        const remedy = isKey ? 'A key must always fit: raise' : `Set ${option} in typeConsistency, or raise`;
        return [different()![0], `${remedy} the reader's bound.`];
      }
    }
    if ('element' in reader && 'element' in writer) {
      const part = { ...pair, role: pair.role === 'key' ? 'key' : 'plain', path: `${pair.path}[]` } as const;
      this.#requireStrongly({ ...part, reader: reader.element, writer: writer.element });
      if ('key' in reader && 'key' in writer) {
        this.#requireStrongly({ ...part, reader: reader.key, writer: writer.key });
      }
    }
    if (reader.kind === 'struct') return this.#structs(pair, reader, writer as StructNode);
    if (reader.kind === 'union') return this.#unions(pair, reader, writer as UnionNode);
    if (reader.kind === 'enum') return this.#enums(pair, reader, writer as EnumNode);
    if (reader.kind === 'bitmask') return this.#bitmasks(pair, reader, writer as BitmaskNode);
    if (reader.kind === 'bitset') return this.#bitsets(reader, writer as BitsetNode);
    return undefined;
  }

  /** The same number has the same name on both sides, and the same name the same number. */
  #names<T extends Named>(
    ours: readonly T[],
    theirs: readonly T[],
    what: string,
    by: (item: T) => number,
  ): Problem {
    this.#steps += ours.length + theirs.length;
    if (this.#policy.ignoreMemberNames) return undefined;
    const nameKey = nameKeyFor(ours, theirs);
    const byName = new Map(theirs.map((item) => [nameKey(item), item]));
    const byNumber = new Map(theirs.map((item) => [by(item), item]));
    for (const item of ours) {
      const [named, numbered] = [byName.get(nameKey(item)), byNumber.get(by(item))];
      if (named === numbered) continue;
      if (named) {
        const difference = `gives ${quote(item.name)} the ${what} ${sides(by(item), by(named))}`;
        return [difference, `Use the same order, or the same ${what}, on both sides.`];
      }
      const difference = `calls ${what} ${by(item)} ${sides(quote(item.name), quote(numbered!.name))}`;
      return [difference, "Use the same name, or set ignoreMemberNames in the reader's typeConsistency."];
    }
    return undefined;
  }

  #enums(pair: Pair, reader: EnumNode, writer: EnumNode): Problem {
    if (holderSize(reader.bitBound) !== holderSize(writer.bitBound)) {
      return [`has a bit bound of ${sides(reader.bitBound, writer.bitBound)}`, SAME_TYPE];
    }
    const problem = this.#names(reader.literals, writer.literals, 'value', ({ value }) => value);
    if (problem) return problem;
    const lacking = (from: EnumNode, to: EnumNode): Named | undefined => {
      const values = new Set(to.literals.map(({ value }) => value));
      return from.literals.find(({ value }) => !values.has(value));
    };
    const final = reader.extensibility === 'final';
    const closed =
      pair.exact ?? (final ? 'A final enum cannot change: give both the same literals.' : undefined);
    const [ours, theirs] = [lacking(reader, writer), lacking(writer, reader)];
    if (ours && closed) return [only('reader', 'literal', ours), closed];
    if (!theirs || !(closed || pair.role === 'key')) return undefined;
    return [
      only('writer', 'literal', theirs),
      closed ?? "A key must always fit: add it to the reader's enum.",
    ];
  }

  #bitmasks(pair: Pair, reader: BitmaskNode, writer: BitmaskNode): Problem {
    if (reader.bitBound !== writer.bitBound) {
      return [`has a bit bound of ${sides(reader.bitBound, writer.bitBound)}`, SAME_TYPE];
    }
    if (!pair.exact) return undefined;
    const positions = ({ flags }: BitmaskNode): string => `${flags.map(({ position }) => position).sort()}`;
    if (positions(reader) !== positions(writer)) return ['has other flags for the writer', pair.exact];
    return this.#names(reader.flags, writer.flags, 'position', ({ position }) => position);
  }

  #bitsets(reader: BitsetNode, writer: BitsetNode): Problem {
    const shape = ({ fields }: BitsetNode): string =>
      `${fields.map((f) => `${f.position}+${f.bits}`).sort()}`;
    if (shape(reader) !== shape(writer) || holderSize(reader.bitCount) !== holderSize(writer.bitCount)) {
      return ['has other bit fields for the writer', SAME_TYPE];
    }
    return this.#names(reader.fields, writer.fields, 'position', ({ position }) => position);
  }

  #structs(pair: Pair, reader: StructNode, writer: StructNode): Problem {
    const [ours, theirs] = [allMembers(reader), allMembers(writer)];
    const problem = this.#names(ours, theirs, 'member id', ({ id }) => id);
    if (problem) return problem;
    const [ourKeys, theirKeys] = [ours, theirs].map((members) => {
      const marked = members.filter((member) => member.key);
      if (pair.role === 'plain') return new Set<StructMember>();
      return new Set(marked.length === 0 && pair.role === 'key' ? members : marked);
    });
    const closed =
      pair.exact ??
      (reader.extensibility === 'final'
        ? 'A final struct cannot change: give both the same members, or make it appendable on both sides.'
        : undefined);
    const unpaired = (side: 'reader' | 'writer', member: StructMember): Problem => {
      if (ourKeys.has(member) || theirKeys.has(member))
        return [only(side, 'key', member), 'Give both the same keys.'];
      if (closed) return [only(side, 'member', member), closed];
      if (member.optional) return undefined;
      if (member.mustUnderstand && !member.key) {
        return [
          only(side, 'must-understand member', member),
          'Add it on the other side, or make it optional.',
        ];
      }
      if (side === 'writer' || !this.#policy.preventTypeWidening) return undefined;
      return [
        only(side, 'member', member),
        'Make it optional, or clear preventTypeWidening in typeConsistency.',
      ];
    };

    const ordered = reader.extensibility !== 'mutable';
    const unmatched = new Map(theirs.map((member) => [member.id, member]));
    for (const [index, member] of ours.entries()) {
      const other = unmatched.get(member.id);
      unmatched.delete(member.id);
      if (ordered && index < theirs.length && other !== theirs[index]) {
        const [first, second] = [member, theirs[index]].map(({ name, id }) => `${quote(name)} (id ${id})`);
        const remedy = 'Add members only at the end, or make the struct mutable on both sides.';
        return [`has in place ${index + 1} ${sides(first, second)}`, closed ?? remedy];
      }
      if (!other) {
        const missing = unpaired('reader', member);
        if (missing) return missing;
        continue;
      }
      const isKey = ourKeys.has(member);
      if (isKey !== theirKeys.has(other)) {
        return [only(isKey ? 'reader' : 'writer', 'key', member), 'Give both the same keys.'];
      }
      if (member.optional !== other.optional && (ordered || pair.exact)) {
        const side = member.optional ? 'reader' : 'writer';
        return [
          `makes ${quote(member.name)} optional only for the ${side}`,
          'Make it optional for both or neither.',
        ];
      }
      const part = partOf(pair, member, other, isKey);
      if (ordered) this.#requireStrongly(part);
      else this.#require(part);
    }
    for (const member of unmatched.values()) {
      const extra = unpaired('writer', member);
      if (extra) return extra;
    }
    const disjoint = unmatched.size === theirs.length && ours.length + theirs.length > 0;
    return disjoint ? ['has no member that reader and writer share', SAME_TYPE] : undefined;
  }

  #unions(pair: Pair, reader: UnionNode, writer: UnionNode): Problem {
    if (pair.role !== 'plain' && !reader.discriminatorIsKey !== !writer.discriminatorIsKey) {
      const side = reader.discriminatorIsKey ? 'reader' : 'writer';
      return [`has its discriminator as a key only for the ${side}`, 'Give both the same keys.'];
    }
    const problem = this.#names(reader.cases, writer.cases, 'member id', ({ id }) => id);
    if (problem) return problem;
    const discriminatorIsKey =
      pair.role === 'key' || (pair.role === 'top' && Boolean(reader.discriminatorIsKey));
    const discriminator = (union: UnionNode): Part => ({ name: 'discriminator', type: union.discriminator });
    this.#require(partOf(pair, discriminator(reader), discriminator(writer), discriminatorIsKey));

    const [ours, theirs] = [reader, writer].map(selectionOf);
    const casesAreKey = pair.role === 'key' && !reader.discriminatorIsKey;
    const final = reader.extensibility === 'final';
    const closed =
      pair.exact ?? (final ? 'A final union cannot change: give both the same labels.' : undefined);
    let shared = false;
    for (const label of new Set([...ours.keys(), ...theirs.keys()])) {
      const member = ours.get(label) ?? ours.get('default');
      const other = theirs.get(label) ?? theirs.get('default');
      if (closed && ours.has(label) !== theirs.has(label)) {
        return [`has label ${label} only for the ${ours.has(label) ? 'reader' : 'writer'}`, closed];
      }
      if (other && !member && casesAreKey) {
        return [only('writer', 'case', other), "A key must always fit: add it to the reader's union."];
      }
      if (!member || !other) continue;
      shared = true;
      this.#require(partOf(pair, member, other, casesAreKey));
    }
    return shared ? undefined : ['has no label that reader and writer share', SAME_TYPE];
  }
}

interface Part extends Named {
  readonly type: TypeNode;
}

function partOf(pair: Pair, ours: Part, theirs: Part, isKey: boolean): Pair {
  const name = isHashedName(ours.name) ? theirs.name : ours.name;
  const path = pair.path === '' ? name : `${pair.path}.${name}`;
  return { reader: ours.type, writer: theirs.type, path, role: isKey ? 'key' : 'plain', exact: pair.exact };
}

/** The case for each label. An `int8` label is taken as the `char8` with the same bits. */
function selectionOf(union: UnionNode): Map<number | 'default', UnionCase> {
  const signedByte = resolve(union.discriminator).kind === 'int8';
  const selection = new Map<number | 'default', UnionCase>();
  for (const member of union.cases) {
    for (const label of member.labels) selection.set(signedByte ? label & 0xff : label, member);
    if (member.isDefault) selection.set('default', member);
  }
  return selection;
}

/**
 * Why a reader of one type cannot receive from a writer of another, with the remedy; `undefined` when it can.
 * `representation` is the writer's: XCDR1 does not mark where a nested appendable type ends.
 */
export function whyNotAssignable(
  readerType: TypeNode,
  writerType: TypeNode,
  policy: Partial<TypeConsistency> = {},
  representation: 'xcdr1' | 'xcdr2' = 'xcdr2',
): string | undefined {
  const exact = policy.kind === 'disallowTypeCoercion' ? DISALLOWED : undefined;
  const check = new Check(policy, representation === 'xcdr1');
  return check.run({ reader: readerType, writer: writerType, path: '', role: 'top', exact });
}
