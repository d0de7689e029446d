// Keys named by `#pragma keylist Type a b.c` (Cyclone DDS, OpenSplice) or `#pragma DCPS_DATA_KEY "Type a"` (OpenDDS).
//
// Connext and Fast DDS pass over these pragmas, so beside `@key` one may have gone stale unnoticed. There it gives
// way to the annotations, with a warning. Where it is all that names the key, a mistake in it is an error.
import { DdsError } from '../core/errors.js';
import { errorAt, type Position } from '../core/source-text.js';
import { didYouMean, quote } from '../core/text.js';
import { allMembers, resolve, type StructMember, type StructNode, type TypeNode } from '../types/model.js';
import { Cursor } from './cursor.js';
import { tokenize, type Token } from './lexer.js';
import { spellName, type Scope, type Unit } from './scope.js';

export interface Keylist {
  readonly tokens: readonly Token[];
  /** Where the pragma stands. */
  readonly scope: Scope;
}

/** The members that a list names, each with those that it names within it. */
type KeyTree = Map<StructMember, KeyTree>;

interface Problem {
  readonly at: Position;
  readonly text: string;
}

/** What all the pragmas for one struct say. */
interface Listed {
  readonly tree: KeyTree;
  readonly at: Position;
  problem?: Problem;
}

function membersOf(type: TypeNode, unit: Unit): readonly StructMember[] {
  const struct = resolve(type);
  return struct.kind === 'struct' && !unit.incomplete.has(struct) ? allMembers(struct) : [];
}

function argumentsOf([word, ...rest]: readonly Token[]): Cursor {
  if (rest[0]?.kind !== 'string') return new Cursor(rest, word);
  const { file, line, column, text } = rest[0];
  const tokens = tokenize(text.slice(1, -1), file).slice(0, -1);
  return new Cursor(
    tokens.map((token) => ({ ...token, line, column: column + token.column })),
    word,
  );
}

function readPath(cursor: Cursor, struct: TypeNode, tree: KeyTree, unit: Unit): Problem | undefined {
  const { text, at } = cursor.name('the name of a member');
  const members = membersOf(struct, unit);
  const member = members.find(({ name }) => name === text);
  if (!member) {
    const hint = didYouMean(
      text,
      members.map(({ name }) => name),
    );
    return { at, text: `There is no member ${quote(text)} to be a key.${hint}` };
  }
  if (cursor.sees('['))
    return { at, text: `An element of ${quote(text)} cannot be a key by itself, only the whole array.` };
  if (!tree.has(member)) tree.set(member, new Map());
  return cursor.accept('.')
    ? cursor.nested(() => readPath(cursor, member.type, tree.get(member)!, unit))
    : undefined;
}

/** A key is a flag on a member, so all that name the keys of a struct must agree about it. */
function disagreement(struct: TypeNode, tree: KeyTree, at: Position, unit: Unit): Problem | undefined {
  const extra = membersOf(struct, unit).find((member) => member.key && !tree.has(member));
  if (extra) {
    const { name } = resolve(struct) as StructNode;
    return {
      at,
      text: `This list leaves out ${quote(extra.name)}, which is a key of ${quote(name)} elsewhere.`,
    };
  }
  for (const [member, inner] of tree) {
    const problem = inner.size > 0 && disagreement(member.type, inner, at, unit);
    if (problem) return problem;
  }
  return undefined;
}

function mark(tree: KeyTree): void {
  for (const [member, inner] of tree) {
    Object.assign(member, { key: true });
    mark(inner);
  }
}

/** A struct that a list names as a whole gives only its key members, if another list's path has marked some. */
function warnOfNarrowed({ tree, at }: Listed, narrowed: (type: TypeNode) => boolean, unit: Unit): void {
  for (const [{ name, type }, inner] of tree) {
    if (inner.size > 0) warnOfNarrowed({ tree: inner, at }, narrowed, unit);
    else if (narrowed(type))
      unit.warnings.add(
        at,
        `Only a part of ${quote(name)} is in the key, because another list names only that part of its type. Name the same keys in both places.`,
        'WEFT_IDL_KEY',
      );
  }
}

function readLists(keylists: readonly Keylist[], unit: Unit): Map<TypeNode, Listed> {
  const listed = new Map<TypeNode, Listed>();
  const usesAnnotations = [...unit.types.keys()].some(
    (type) => type.kind === 'struct' && type.members.some(({ key }) => key),
  );
  for (const { tokens, scope } of keylists) {
    const cursor = argumentsOf(tokens);
    const name = cursor.scopedName('the name of a struct');
    let struct: TypeNode;
    try {
      struct = resolve(scope.find(name, 'type', ({ type }) => type !== undefined).type!);
    } catch (error) {
      if (!usesAnnotations || !(error instanceof DdsError)) throw error;
      unit.warnings.add(
        name.at,
        `There is no type ${quote(spellName(name))}, so this pragma makes no key. Correct it or remove it.`,
        'WEFT_IDL_KEY',
      );
      continue;
    }
    const entry: Listed = listed.get(struct) ?? { tree: new Map(), at: name.at };
    listed.set(struct, entry);
    while (!cursor.done && !entry.problem)
      if (!cursor.accept(',') && !cursor.accept(';'))
        entry.problem = readPath(cursor, struct, entry.tree, unit);
  }
  return listed;
}

/** Marks the listed members as keys. It runs before the types are handed out. */
export function applyKeylists(keylists: readonly Keylist[], unit: Unit): void {
  if (keylists.length === 0) return;
  const listed = readLists(keylists, unit);
  // Nothing is marked yet, so every key here comes from an annotation.
  for (const [struct, { tree, at, problem }] of listed) {
    const annotated = membersOf(struct, unit).filter(({ key }) => key);
    if (annotated.length === 0) {
      if (problem) throw errorAt(problem.at, `${problem.text} Correct the pragma, or use @key.`);
      continue;
    }
    const stale = problem ?? disagreement(struct, tree, at, unit);
    const added = [...tree.keys()].find(({ key }) => !key);
    if (stale) {
      const keys = quote(annotated.map(({ name }) => name).join(', '));
      unit.warnings.add(
        stale.at,
        `${stale.text} The key is ${keys}, as @key says. Correct the pragma or remove it.`,
        'WEFT_IDL_KEY',
      );
      listed.delete(struct);
    } else if (added) {
      unit.warnings.add(
        at,
        `This list makes ${quote(added.name)} a key too, which compilers that read only @key do not. Add @key to it, or take it off the list.`,
        'WEFT_IDL_KEY',
      );
    }
  }
  const hasKey = (type: TypeNode): boolean => membersOf(type, unit).some(({ key }) => key);
  const ownKey = new Set([...listed.keys(), ...[...unit.types.keys()].filter(hasKey)]);
  const narrowed = (type: TypeNode): boolean =>
    !ownKey.has(resolve(type)) && hasKey(type) && membersOf(type, unit).some(({ key }) => !key);
  for (const { tree } of listed.values()) mark(tree);
  for (const [struct, { tree, at }] of listed) {
    const problem = disagreement(struct, tree, at, unit);
    if (problem) throw errorAt(at, `${problem.text} Name the same keys in both places.`);
    warnOfNarrowed({ tree, at }, narrowed, unit);
  }
}
