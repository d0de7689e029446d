// Pieces of TypeScript source. Names may come from a peer, so each becomes a plain identifier or a quoted string.
import { ddsError } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { TypeNode } from '../types/model.js';
import type { NamedNode } from '../xtypes/type-graph.js';

const LINE_WIDTH = 72;

/** What a module cannot declare as both a value and a type, and what the generated source itself uses. */
const RESERVED =
  'Infer InferInput InferKey Type t self Map ReadonlyMap Object Promise NaN Infinity globalThis require exports ' +
  'abstract any arguments as asserts async await bigint boolean break case catch class const continue debugger ' +
  'declare default delete do else enum eval export extends false finally for function if implements import in ' +
  'infer instanceof interface intrinsic keyof let never new null number object package private protected public ' +
  'readonly return static string super switch symbol this throw true try type typeof undefined unique unknown ' +
  'var void while with yield';

/** A literal for a string, number, bigint or boolean. */
export function literal(value: unknown): string {
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value !== 'string') return Object.is(value, -0) ? '-0' : String(value);
  const escape = (char: string): string =>
    `'\\`.includes(char) ? `\\${char}` : `\\u{${char.codePointAt(0)!.toString(16)}}`;
  return `'${value.replace(/['\\\p{C}\p{Zl}\p{Zp}]/gu, escape)}'`;
}

/** A name before the colon of a property. Only the computed form of `__proto__` makes an own property. */
export function propertyKey(name: string): string {
  if (name === '__proto__') return `['__proto__']`;
  return /^[A-Za-z_$][\w$]*$/.test(name) ? name : literal(name);
}

export function indent(text: string): string {
  return text.replace(/^/gm, '  ');
}

/** Items between brackets, on one line if they are short and `oneLine` allows it. */
export function list(
  open: '{' | '[',
  items: readonly string[],
  { separator = ',', oneLine = true } = {},
): string {
  const [close, pad] = open === '{' ? ['}', ' '] : [']', ''];
  if (items.length === 0) return open + close;
  const line = items.join(`${separator} `);
  if (oneLine && line.length <= LINE_WIDTH && !line.includes('\n')) return open + pad + line + pad + close;
  return `${open}\n${items.map((item) => indent(item) + separator).join('\n')}\n${close}`;
}

/** An object literal whose properties are enumerated in the order given. */
export function orderedObject(
  owner: NamedNode,
  entries: readonly [string, string][],
  oneLine = false,
): string {
  const moved = Object.keys(Object.fromEntries(entries)).find((name, index) => name !== entries[index][0]);
  if (moved !== undefined) {
    throw ddsError(
      'type-unsupported',
      `${quote(owner.name)} has the name ${quote(moved)}, which a JavaScript object would move to the front. Rename it, or use the type without generating source.`,
    );
  }
  return list(
    '{',
    entries.map(([name, value]) => `${propertyKey(name)}: ${value}`),
    { oneLine },
  );
}

/** The identifiers of one generated module. */
export class Identifiers {
  readonly #taken = new Set(RESERVED.split(' '));
  readonly #byType = new Map<TypeNode, string>();
  readonly #companions = new Map<string, string>();
  /** What the source needs from the package. */
  readonly imports = new Set<'Infer' | 'InferInput' | 'InferKey' | 'Type'>();

  /** A type gets the last part of its name, or its whole name when another type ends the same. */
  constructor(types: readonly NamedNode[]) {
    const lastPart = ({ name }: NamedNode): string => name.split('::').at(-1)!;
    const counts = new Map<string, number>();
    for (const type of types) counts.set(lastPart(type), (counts.get(lastPart(type)) ?? 0) + 1);
    for (const type of types) {
      const wanted = counts.get(lastPart(type)) === 1 ? lastPart(type) : type.name.replaceAll('::', '_');
      this.#byType.set(type, this.#claim(wanted.replace(/\W/g, '_').replace(/^(?=\d|$)/, '_')));
    }
  }

  #claim(wanted: string): string {
    let name = /^(Big)?(Int|Uint|Float)\d+Array$/.test(wanted) ? `${wanted}_` : wanted;
    for (let count = 1; this.#taken.has(name); count++)
      name = count === 1 ? `${wanted}_` : `${wanted}_${count}`;
    this.#taken.add(name);
    return name;
  }

  of(type: TypeNode): string {
    return this.#byType.get(type)!;
  }

  /** The name of a further TypeScript type that belongs to a DDS type. */
  companion(type: TypeNode, suffix: 'Input' | 'Key'): string {
    const wanted = this.of(type) + suffix;
    if (!this.#companions.has(wanted)) this.#companions.set(wanted, this.#claim(wanted));
    return this.#companions.get(wanted)!;
  }

  /** `Infer<typeof Name>` and its like. */
  inferred(how: 'Infer' | 'InferInput' | 'InferKey', type: TypeNode): string {
    this.imports.add(how);
    return `${how}<typeof ${this.of(type)}>`;
  }
}
