// Keys named by `#pragma keylist Type a b.c` (Cyclone DDS, OpenSplice) or `#pragma DCPS_DATA_KEY "Type a"` (OpenDDS).
import { errorAt, type Position } from '../core/source-text.js';
import { didYouMean, quote } from '../core/text.js';
import { allMembers, resolve, type StructMember, type StructNode, type TypeNode } from '../types/model.js';
import { Cursor } from './cursor.js';
import { tokenize, type Token } from './lexer.js';
import type { Scope, Unit } from './scope.js';

export interface Keylist {
  readonly tokens: readonly Token[];
  /** Where the pragma stands. */
  readonly scope: Scope;
}

/** The members that a list names, each with those that it names within it. */
type KeyTree = Map<StructMember, KeyTree>;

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

function markPath(cursor: Cursor, struct: TypeNode, tree: KeyTree, unit: Unit): void {
  const { text, at } = cursor.name('the name of a member');
  const members = membersOf(struct, unit);
  const member = members.find(({ name }) => name === text);
  if (!member) {
    throw errorAt(
      at,
      `There is no member ${quote(text)} to be a key.${didYouMean(
        text,
        members.map(({ name }) => name),
      )}`,
    );
  }
  Object.assign(member, { key: true });
  if (!tree.has(member)) tree.set(member, new Map());
  if (cursor.accept('.')) cursor.nested(() => markPath(cursor, member.type, tree.get(member)!, unit));
}

/** A key is a flag on a member, so all the lists that reach a struct must agree about it. */
function checkAgreement(struct: TypeNode, tree: KeyTree, at: Position, unit: Unit): void {
  const extra = membersOf(struct, unit).find((member) => member.key && !tree.has(member));
  if (extra) {
    const { name } = resolve(struct) as StructNode;
    throw errorAt(
      at,
      `This list leaves out ${quote(extra.name)}, which is a key of ${quote(name)} elsewhere. Name the same keys in both places.`,
    );
  }
  for (const [member, inner] of tree) if (inner.size > 0) checkAgreement(member.type, inner, at, unit);
}

/** Marks the listed members as keys. It runs before the types are handed out. */
export function applyKeylists(keylists: readonly Keylist[], unit: Unit): void {
  const listed = new Map<TypeNode, { tree: KeyTree; at: Position }>();
  for (const { tokens, scope } of keylists) {
    const cursor = argumentsOf(tokens);
    const name = cursor.scopedName('the name of a struct');
    const struct = resolve(scope.find(name, 'type', ({ type }) => type !== undefined).type!);
    const entry = listed.get(struct) ?? { tree: new Map(), at: name.at };
    listed.set(struct, entry);
    while (!cursor.done)
      if (!cursor.accept(',') && !cursor.accept(';')) markPath(cursor, struct, entry.tree, unit);
  }
  for (const [struct, { tree, at }] of listed) checkAgreement(struct, tree, at, unit);
}
