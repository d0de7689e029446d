// Collects the JavaScript of one compiled function.
//
// Invariant: a name or literal from a type enters the source only through `literal` or `constant`, and a
// number only after `checkType` has seen it.
import { plain } from '../core/plain.js';
import type { StructMember, TypeNode } from '../types/model.js';
import { callGetter, isInherited } from '../types/objects.js';

export function literal(value: string | number | bigint | boolean): string {
  return typeof value === 'bigint' ? `${value}n` : JSON.stringify(value);
}

/** The expression for a member of an object, which never finds what `Object.prototype` has. */
export function memberOf(object: string, name: string): string {
  const access = `${object}[${literal(name)}]`;
  return isInherited(name) ? `(Object.hasOwn(${object}, ${literal(name)}) ? ${access} : undefined)` : access;
}

/** The expression for a member of a struct's sample, which `property` holds unless the member has a getter. */
export function valueOf(source: CodeBuilder, sample: string, member: StructMember, property: string): string {
  return member.getter
    ? `${source.constant(callGetter)}(${sample}, ${source.constant(member)})`
    : memberOf(sample, property);
}

/** A property of an object literal. A plain `"__proto__":` would set the prototype. */
export function property(name: string, value: string): string {
  return `${name === '__proto__' ? `[${literal(name)}]` : literal(name)}: ${value}`;
}

/** With more properties, a literal is faster than a constructor. */
const MAX_CONSTRUCTED = 64;

export class CodeBuilder {
  readonly #lines: string[] = [];
  readonly #constants = new Map<unknown, string>();
  readonly #functions = new Map<TypeNode, string>();
  #variables = 0;

  /** The position `p` is known to be a multiple of this, so padding up to it needs no code. */
  aligned = 1;

  add(...lines: string[]): void {
    this.#lines.push(...lines);
  }

  /** A name that nothing else has. */
  variable(): string {
    return `t${this.#variables++}`;
  }

  /** Evaluates an expression once, and names the result. */
  let(expression: string): string {
    const name = this.variable();
    this.add(`let ${name} = ${expression};`);
    return name;
  }

  /** The name under which the compiled code sees a value. */
  constant(value: unknown): string {
    if (!this.#constants.has(value)) this.#constants.set(value, `c${this.#constants.size}`);
    return this.#constants.get(value)!;
  }

  /** The expression for a new object with these properties, which take the first of `values`. */
  object(names: readonly string[], values: readonly string[]): string {
    if (names.length > MAX_CONSTRUCTED || names.some(isInherited))
      return `{ ${names.map((name, i) => property(name, values[i])).join()} }`;
    const fill = new Function(
      ...names.map((_, i) => `a${i}`),
      `"use strict"; ${names.map((name, i) => `this[${literal(name)}] = a${i};`).join('')}`,
    );
    return `new ${this.constant(plain(fill as () => void))}(${values.slice(0, names.length).join()})`;
  }

  /** The name of the function for a type. `finish` asks for its body. */
  functionFor(type: TypeNode): string {
    if (!this.#functions.has(type)) this.#functions.set(type, `f${this.#functions.size}`);
    return this.#functions.get(type)!;
  }

  /** Moves `p` past `count` values of a size; past one when there is no count. */
  advance(size: number, count?: string): void {
    this.add(`p += ${count === undefined ? size : `${count} * ${size}`};`);
    this.aligned = Math.min(this.aligned, size & -size);
  }

  /** A block that runs any number of times, so nothing is known of the alignment after it. */
  block(head: string, body: () => void): void {
    this.add(`${head} {`);
    if (/^(for|while)\b/.test(head)) this.aligned = 1;
    const before = this.aligned;
    body();
    this.add('}');
    this.aligned = Math.min(before, this.aligned);
  }

  /** Adds every function that was asked for, also by one of them, and gives the one named `main`. */
  finish<F>(parameters: string, body: (type: TypeNode) => void): F {
    for (const [type, name] of this.#functions) {
      this.aligned = 1;
      this.block(`function ${name}(${parameters})`, () => body(type));
    }
    // As `const`s, unlike parameters, the engine folds the constants into the code.
    const constants = [...this.#constants.values()].map((name, index) => `const ${name} = values[${index}];`);
    const text = ['"use strict";', ...constants, ...this.#lines, 'return main;'].join('\n');
    return new Function('values', text)([...this.#constants.keys()]) as F;
  }
}
