// Names and their scopes (IDL 4.2, 7.5), and the state that all parts of the parser share.
import { errorAt, formatPosition, type Position } from '../core/source-text.js';
import { didYouMean, quote } from '../core/text.js';
import type { Extensibility, StructNode, TypeNode } from '../types/model.js';
import type { Cursor, Name, ScopedName } from './cursor.js';
import type { Value } from './expression.js';
import type { Warnings } from './warnings.js';

/** What a name stands for. A module has neither a type nor a value. */
export interface Declaration {
  readonly at: Position;
  readonly type?: TypeNode;
  readonly value?: Value;
  readonly scope?: Scope;
}

/** What the types in a scope are unless they say otherwise. */
export interface Defaults {
  readonly extensibility: Extensibility;
  readonly autoidHash: boolean;
  readonly nested: boolean;
  readonly representations?: StructNode['representations'];
}

/** What a file and its includes have declared so far. */
export interface Unit {
  /** The named types in the order of their definitions. */
  readonly types: Map<TypeNode, Position>;
  /** Structs and unions that are declared but not yet defined. Their nodes are filled in later. */
  readonly incomplete: Set<TypeNode>;
  /** Stand-ins for what Weft cannot carry, such as `any` or an interface, each with its name. */
  readonly notData: Map<TypeNode, string>;
  /** The scope of each stand-in that has one, which a typedef of it shares. */
  readonly interfaces: Map<TypeNode, Scope>;
  /** The places of the annotations that were read as flags. */
  readonly heeded: Set<string>;
  readonly warnings: Warnings;
}

export interface Context {
  readonly cursor: Cursor;
  readonly unit: Unit;
  readonly scope: Scope;
  readonly defaults: Defaults;
}

export function spellName({ parts, absolute }: ScopedName): string {
  return (absolute ? '::' : '') + parts.join('::');
}

export function standIn(unit: Unit, what: string): TypeNode {
  const node: TypeNode = { kind: 'octet' };
  unit.notData.set(node, what);
  return node;
}

/** IDL's spelling of the names that other languages have for its types. */
const FOREIGN_TYPES = new Map([
  ['int', 'long'],
  ['bool', 'boolean'],
  ['byte', 'octet'],
  ['float32', 'float'],
  ['float64', 'double'],
  ['vector', 'sequence'],
]);

export class Scope {
  readonly #parent?: Scope;
  readonly #prefix: string;
  readonly #names = new Map<string, Declaration>();
  /** Of an interface: the scopes of those that it extends. */
  readonly inherited = new Set<Scope>();

  constructor(parent?: Scope, name = '') {
    this.#parent = parent;
    this.#prefix = parent ? `${parent.qualify(name)}::` : '';
  }

  qualify(name: string): string {
    return this.#prefix + name;
  }

  own(name: string): Declaration | undefined {
    return this.#names.get(name);
  }

  #member(name: string): Declaration | undefined {
    return this.own(name) ?? [...this.inherited].find((scope) => scope.own(name))?.own(name);
  }

  declare(name: Name, meaning: Omit<Declaration, 'at'>): void {
    const earlier = this.own(name.text);
    // Several compilers let enums in one scope share literals, so a literal gives way to any other name.
    if (earlier && !(typeof earlier.value === 'object' && earlier.value.name === name.text)) {
      throw errorAt(
        name.at,
        `${quote(this.qualify(name.text))} is already declared at ${formatPosition(earlier.at)}. Rename one.`,
      );
    }
    this.#names.set(name.text, { ...meaning, at: name.at });
  }

  #outwards(): Scope[] {
    return this.#parent ? [this, ...this.#parent.#outwards()] : [this];
  }

  /** Whether this scope or one around it declares the name. */
  sees(name: string): boolean {
    return this.#outwards().some((scope) => scope.own(name));
  }

  /** Whether the name, as it stands, is that of a type here. */
  seesType(name: string): boolean {
    return this.#outwards().some((scope) => scope.#member(name)?.type);
  }

  /** The nearest declaration of a name that `fits`. `what` says in errors what was wanted. */
  find(name: ScopedName, what: string, fits: (found: Declaration) => boolean): Declaration {
    const visible: Scope[] = [];
    let exists = false;
    for (const start of this.#outwards().slice(name.absolute ? -1 : 0)) {
      let scope: Scope | undefined = start;
      for (const part of name.parts.slice(0, -1)) scope = scope && scope.#member(part)?.scope;
      if (!scope) continue;
      const found = scope.#member(name.parts.at(-1)!);
      if (found && fits(found)) return found;
      exists ||= found !== undefined;
      visible.push(scope);
    }
    if (exists) throw errorAt(name.at, `${quote(spellName(name))} is no ${what}. Correct the name.`);
    const last = name.parts.at(-1)!;
    const builtin = FOREIGN_TYPES.get(last) ?? /^(u?int(?:8|16|32|64))_t$/.exec(last)?.[1];
    const hint =
      builtin && what === 'type' && name.parts.length === 1
        ? ` IDL calls it "${builtin}".`
        : didYouMean(
            last,
            visible.flatMap((scope) => [...scope.#names.keys()]),
          );
    throw errorAt(
      name.at,
      `There is no ${what} ${quote(spellName(name))}.${hint || ' Declare it before its use.'}`,
    );
  }
}
