// Constant expressions in a scope, checked against the type that they are for.
import { errorAt } from '../core/source-text.js';
import { quote } from '../core/text.js';
import { leafProblem } from '../types/check-value.js';
import { resolve, type TypeNode } from '../types/model.js';
import { isPrimitive, PRIMITIVES } from '../types/primitives.js';
import { evaluate, showValue, type ExpressionRules, type Value } from './expression.js';
import type { Context } from './scope.js';

/** A value as samples have it. */
export type Leaf = boolean | number | bigint | string;

/** Reads an expression. A literal of the `expected` enum is found whatever the scope. */
export function readValue(
  { cursor, scope }: Context,
  expected?: TypeNode,
  rules?: Partial<ExpressionRules>,
): Value {
  const type = expected && resolve(expected);
  const range = type && isPrimitive(type) ? PRIMITIVES[type.kind].range : undefined;
  const named = (): Value => {
    if (/^(TRUE|FALSE|true|false|True|False)$/.test(cursor.peek().text))
      return /^t/i.test(cursor.next().text);
    const name = cursor.scopedName();
    if (type?.kind === 'enum' && name.parts.length === 1) {
      const literal = type.literals.find((each) => each.name === name.parts[0]);
      if (literal) return { type, name: literal.name, ordinal: literal.value };
    }
    return scope.find(name, 'constant', (found) => found.value !== undefined).value!;
  };
  return evaluate(cursor, {
    named,
    allOnes: range && Number(range[0]) === 0 ? BigInt(range[1]) : undefined,
    ...rules,
  });
}

function leafOf(value: Value, type: TypeNode): Leaf | undefined {
  if (type.kind === 'enum') {
    // Enums that share a literal's name hide each other's, so the name decides.
    if (typeof value === 'bigint') return type.literals.find((each) => each.value === Number(value))?.name;
    return typeof value === 'object' ? value.name : undefined;
  }
  if (typeof value === 'object') return leafOf(BigInt(value.ordinal), type);
  if (typeof value !== 'bigint' || !isPrimitive(type)) return value;
  if (type.kind === 'bool') return value === 0n || value === 1n ? value === 1n : undefined;
  if (type.kind.startsWith('char'))
    return value >= 0n && value <= 0xffffn ? String.fromCharCode(Number(value)) : undefined;
  return typeof PRIMITIVES[type.kind].zero === 'number' ? Number(value) : value;
}

/** Reads an expression that must be a value of a primitive, string or enum type. */
export function readConstant(context: Context, expected: TypeNode): { value: Value; leaf: Leaf } {
  const at = context.cursor.peek();
  const type = resolve(expected);
  const value = readValue(context, type);
  const leaf = leafOf(value, type);
  if (leaf === undefined || leafProblem(type, leaf)) {
    const name =
      'name' in type
        ? quote(type.name)
        : type.kind + ('bound' in type && type.bound ? `<${type.bound}>` : '');
    throw errorAt(at, `${showValue(value)} is not a value of ${name}.`);
  }
  if (type.kind === 'enum') {
    const ordinal = type.literals.find(({ name }) => name === leaf)!.value;
    return { value: { type, name: leaf as string, ordinal }, leaf };
  }
  if (type.kind.startsWith('char')) return { value, leaf };
  return { value: typeof leaf === 'number' && !type.kind.startsWith('float') ? BigInt(leaf) : leaf, leaf };
}

/** Reads an integer within a range. `what` starts the sentence of an error. */
export function readInteger(
  context: Context,
  what: string,
  least: number,
  greatest: number,
  isBound = false,
): number {
  const at = context.cursor.peek();
  const value = readValue(context, undefined, { isBound });
  const integer = typeof value === 'object' ? value.ordinal : typeof value === 'bigint' ? Number(value) : NaN;
  if (integer >= least && integer <= greatest) return integer;
  throw errorAt(at, `${what} is ${showValue(value)}, but must be an integer from ${least} to ${greatest}.`);
}
