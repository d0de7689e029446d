// Structs, value types and unions. Ids and flags come out as Cyclone DDS's idlc makes them, because type
// identifiers are hashes of them.
import { errorAt, type Position } from '../core/source-text.js';
import { quote } from '../core/text.js';
import { MAX_MEMBER_ID, MAX_MEMBERS, MAX_TYPE_DEPTH } from '../types/limits.js';
import { hashMemberId } from '../types/member-id.js';
import {
  allMembers,
  resolve,
  type Extensibility,
  type StructMember,
  type StructNode,
  type TypeNode,
  type UnionCase,
  type UnionNode,
  type ValueModifier,
} from '../types/model.js';
import { isPrimitive } from '../types/primitives.js';
import { labelOf } from '../types/unions.js';
import { Annotations } from './annotations.js';
import { readConstant, readInteger } from './constants.js';
import type { Name } from './cursor.js';
import { readBitmask, readBitset, readEnum } from './enumerated.js';
import { respellKeyword } from './keyword-case.js';
import { representationsOf } from './representations.js';
import { Scope, spellName, type Context } from './scope.js';
import { readConst, readDeclarator, readSimpleType } from './simple-types.js';

/** A member as it was written. Its id waits for the comments after the closing brace. */
interface Written {
  readonly name: Name;
  readonly type: TypeNode;
  readonly annotations: Annotations;
  /** Connext's `T* name`. */
  readonly isPointer: boolean;
  /** Connext's `long name : 3`. */
  readonly bits?: number;
  readonly private?: boolean;
}

const LABELS = ['case', 'default'];

type Head = Pick<StructNode, 'extensibility' | 'autoidHash' | 'nested' | 'representations'>;
type Numbered = Pick<StructMember, 'name' | 'id' | 'type' | 'hashId' | 'external'>;

/** Declares a struct or union, or finds its earlier declaration. Recursive types need the node before its body. */
function declare(context: Context, kind: 'struct' | 'union', name: Name): { node: TypeNode; inner: Context } {
  const { scope, unit, cursor } = context;
  const earlier = scope.own(name.text);
  if (earlier?.type?.kind === kind && (unit.incomplete.has(earlier.type) || cursor.sees(';'))) {
    return { node: earlier.type, inner: { ...context, scope: earlier.scope! } };
  }
  const node = { kind, name: scope.qualify(name.text) } as TypeNode;
  const inner = new Scope(scope, name.text);
  scope.declare(name, { type: node, scope: inner });
  unit.incomplete.add(node);
  return { node, inner: { ...context, scope: inner } };
}

function define(
  { unit }: Context,
  node: TypeNode,
  at: Position,
  body: Partial<StructNode | UnionNode>,
): TypeNode {
  unit.incomplete.delete(node);
  unit.types.set(node, at);
  return Object.assign(node, body);
}

function headOf(context: Context, annotations: Annotations, inherited?: Extensibility): Head {
  const { cursor, defaults } = context;
  if (cursor.sees(';')) annotations.addComments(cursor.peek());
  const representations = representationsOf(context, annotations);
  return {
    extensibility: annotations.extensibility() ?? inherited ?? defaults.extensibility,
    ...((annotations.autoidHash() ?? defaults.autoidHash) && { autoidHash: true }),
    ...((annotations.nested() ?? defaults.nested) && { nested: true }),
    ...(representations && { representations }),
  };
}

function readMembers(context: Context, annotations: Annotations): Written[] {
  const { cursor } = context;
  const element = readType(context, annotations);
  const members: Written[] = [];
  // `enum Kind { ... };` within a struct only declares a type.
  if (cursor.sees('}', -1) && cursor.accept(';')) return members;
  do {
    const isPointer = cursor.accept('*');
    const declarator = readDeclarator(context, element);
    const bits = cursor.accept(':') ? readInteger(context, 'The width', 1, 64) : undefined;
    members.push({ ...declarator, annotations, isPointer, bits });
    if (cursor.sees(',')) annotations.addComments(cursor.peek());
  } while (cursor.accept(','));
  annotations.addComments(cursor.expect(';'));
  return members;
}

function number(
  members: readonly Written[],
  head: Head,
  firstId: number,
  inherited: readonly Numbered[] = [],
): Numbered[] {
  const names = new Set(inherited.map(({ name }) => name));
  const ids = new Map(inherited.map(({ id, name }) => [id, name]));
  let next = firstId;
  return members.map(({ name: { text: name, at }, type, annotations, isPointer }) => {
    const given = annotations.integer('id', 0, MAX_MEMBER_ID);
    const hashId = annotations.text('hashid');
    if (given !== undefined && hashId !== undefined)
      throw errorAt(at, `${quote(name)} has both @id and @hashid. Keep one.`);
    const id =
      given ??
      (hashId !== undefined || head.autoidHash ? hashMemberId(hashId || name) : next & MAX_MEMBER_ID);
    if (names.has(name)) throw errorAt(at, `There is already a member ${quote(name)}. Rename one.`);
    if (ids.has(id))
      throw errorAt(
        at,
        `${quote(name)} has the id ${id}, as ${quote(ids.get(id)!)} does. Give one another @id.`,
      );
    if (ids.size >= MAX_MEMBERS)
      throw errorAt(at, `The type has more than ${MAX_MEMBERS} members. Split it.`);
    names.add(name);
    ids.set(id, name);
    next = id + 1;
    const external = isPointer || annotations.flag('external') || annotations.flag('shared');
    return { name, id, type, ...(hashId !== undefined && { hashId }), ...(external && { external }) };
  });
}

function structMember(numbered: Numbered, written: Written): StructMember {
  const { name, type, annotations, bits } = written;
  const key = annotations.flag('key') ?? false;
  const optional = annotations.flag('optional') ?? false;
  if (key && optional) throw errorAt(name.at, `${quote(name.text)} cannot be both a key and optional.`);
  const target = resolve(type);
  // ROS 2 also gives arrays a default, as a string in a syntax of its own.
  const takesDefault = isPrimitive(target) || ['string', 'wstring', 'enum'].includes(target.kind);
  const defaultValue = takesDefault ? annotations.constant('default', type) : undefined;
  const mustUnderstand = annotations.flag('must_understand') ?? false;
  return {
    ...numbered,
    key,
    optional,
    mustUnderstand,
    ...(defaultValue !== undefined && { defaultValue }),
    ...(bits && { bits }),
    ...(written.private && { private: true }),
  };
}

function readBase({ cursor, scope, unit }: Context): StructNode {
  const name = cursor.scopedName();
  const found = scope.find(
    name,
    'struct',
    ({ type }) => type !== undefined && resolve(type).kind === 'struct',
  );
  const base = resolve(found.type!) as StructNode;
  if (unit.incomplete.has(base))
    throw errorAt(name.at, `The base ${quote(spellName(name))} is not yet defined. Move its definition up.`);
  let depth = 0;
  for (let each: StructNode | undefined = base; each; each = each.base) depth++;
  if (depth >= MAX_TYPE_DEPTH)
    throw errorAt(name.at, `Structs inherit deeper than the limit of ${MAX_TYPE_DEPTH}.`);
  return base;
}

/** Reads what follows `struct` or `valuetype`. Of a value type, only the public and private state is data. */
export function readStruct(context: Context, annotations: Annotations, modifier?: ValueModifier): TypeNode {
  const { cursor } = context;
  const isValueType = modifier !== undefined;
  const name = cursor.name();
  const { node, inner } = declare(context, 'struct', name);
  if (cursor.sees(';')) return node;
  const hasBase = cursor.accept(':');
  if (hasBase && isValueType && cursor.accept('truncatable')) modifier = 'truncatable';
  const base = hasBase ? readBase(context) : undefined;
  while (isValueType && !cursor.sees('{')) cursor.skip();
  annotations.addComments(cursor.expect('{'));
  const written: Written[] = [];
  while (!cursor.accept('}')) {
    const own = new Annotations(inner);
    if (cursor.sees('const') && !isValueType && cursor.next()) {
      readConst(inner);
      cursor.expect(';');
      continue;
    }
    const isPrivate = isValueType && cursor.sees('private');
    if (isValueType && !cursor.accept('public') && !cursor.accept('private')) {
      cursor.skipDeclaration();
      cursor.next();
      continue;
    }
    for (const member of readMembers(inner, own))
      if (!own.flag('non_serialized')) written.push({ ...member, private: isPrivate });
  }
  const head = headOf(context, annotations, base?.extensibility);
  const inherited = base ? allMembers(base) : [];
  const numbered = number(written, head, (inherited.at(-1)?.id ?? -1) + 1, inherited);
  const members = numbered.map((member, index) => structMember(member, written[index]));
  return define(context, node, name.at, {
    ...head,
    ...(base && { base }),
    ...(modifier && { modifier }),
    members,
  });
}

function readLabel(context: Context, discriminator: TypeNode): number {
  const target = resolve(discriminator);
  if (isPrimitive(target) || target.kind === 'enum')
    return labelOf(target, readConstant(context, target).leaf);
  return readInteger(context, 'The label', Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
}

function readUnion(context: Context, annotations: Annotations): TypeNode {
  const { cursor } = context;
  const name = cursor.name();
  const { node, inner } = declare(context, 'union', name);
  if (cursor.sees(';')) return node;
  respellKeyword(context, ['switch']);
  cursor.expect('switch');
  cursor.expect('(');
  const switchAnnotations = new Annotations(inner);
  const discriminator = readType(inner, switchAnnotations);
  if (resolve(discriminator).kind === 'bitmask')
    context.unit.notData.set(node, 'a bitmask as a discriminator');
  cursor.expect(')');
  cursor.expect('{');
  const written: Written[] = [];
  const selectors: Pick<UnionCase, 'labels' | 'isDefault'>[] = [];
  const used = new Set<number | 'default'>();
  while (!cursor.accept('}')) {
    const own = new Annotations(inner);
    const selector = { labels: [] as number[], isDefault: false };
    respellKeyword(context, LABELS);
    do {
      const at = cursor.peek();
      if (!cursor.accept('default')) cursor.expect('case');
      const label = at.text === 'case' ? readLabel(inner, discriminator) : 'default';
      if (used.has(label)) throw errorAt(at, `${quote(name.text)} already has this label. Remove one.`);
      used.add(label);
      if (label === 'default') selector.isDefault = true;
      else selector.labels.push(label);
      cursor.expect(':');
      if (!inner.scope.seesType(cursor.peek().text) && !cursor.sees('::', 1)) respellKeyword(context, LABELS);
    } while (cursor.sees('case') || cursor.sees('default'));
    own.readMore();
    const at = cursor.peek();
    const members = readMembers(inner, own);
    if (members.length !== 1) throw errorAt(at, 'A case has exactly one member.');
    if (members[0].bits) throw errorAt(at, 'A case cannot be a bit field.');
    if (own.flag('key')) throw errorAt(at, 'A case cannot be a key. Put @key on the discriminator.');
    written.push(members[0]);
    selectors.push(selector);
  }
  const head = headOf(context, annotations);
  // On the wire of a mutable union, id 0 is the discriminator's.
  const numbered = number(written, head, head.extensibility === 'mutable' ? 1 : 0);
  const cases = numbered.map((member, index) => ({ ...member, ...selectors[index] }));
  const key = switchAnnotations.flag('key') && { discriminatorIsKey: true };
  return define(context, node, name.at, { ...head, discriminator, ...key, cases });
}

/** Whether a definition or forward declaration of a type starts here. IDL 4's new keywords may be older names. */
export function seesConstructed({ cursor }: Context): boolean {
  const { text } = cursor.peek();
  const hasBody = cursor.sees('{', 2) || cursor.sees(':', 2);
  return ['struct', 'union', 'enum'].includes(text) || (['bitmask', 'bitset'].includes(text) && hasBody);
}

/** Reads a type, which may be defined on the spot. */
export function readType(context: Context, annotations: Annotations): TypeNode {
  if (!seesConstructed(context)) return readSimpleType(context);
  const { text } = context.cursor.next();
  return context.cursor.nested(() => {
    if (text === 'struct') return readStruct(context, annotations);
    if (text === 'union') return readUnion(context, annotations);
    if (text === 'enum') return readEnum(context, annotations);
    return text === 'bitmask' ? readBitmask(context, annotations) : readBitset(context);
  });
}
