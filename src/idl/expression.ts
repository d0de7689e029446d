// Constant expressions (IDL 4.2, 7.4.1.4.3), and with C's further operators the conditions of `#if`.
import { errorAt } from '../core/source-text.js';
import { quote, show } from '../core/text.js';
import type { EnumNode } from '../types/model.js';
import type { Cursor } from './cursor.js';
import type { Token } from './lexer.js';

export interface Enumerator {
  readonly type: EnumNode;
  readonly name: string;
  readonly ordinal: number;
}

/** Integers are `bigint`, and a `number` is floating point. */
export type Value = bigint | number | boolean | string | Enumerator;

export interface ExpressionRules {
  /** Reads the name at the cursor and gives its value. */
  named(): Value;
  isCondition?: boolean;
  /** The expression is a template's bound, where `>>` outside parentheses closes templates. */
  isBound?: boolean;
  /** The greatest value of the unsigned type that the result gets, on which `~` depends. */
  allOnes?: bigint;
}

/** From loosest to tightest. */
const LEVELS = [
  ['||'],
  ['&&'],
  ['|'],
  ['^'],
  ['&'],
  ['==', '!='],
  ['<', '>', '<=', '>='],
  ['<<', '>>'],
  ['+', '-'],
  ['*', '/', '%'],
];
const IDL_OPERATORS = ['|', '^', '&', '<<', '>>', '+', '-', '*', '/', '%'];
const ESCAPES: Record<string, string> = {
  n: '\n',
  t: '\t',
  v: '\v',
  b: '\b',
  r: '\r',
  f: '\f',
  a: '\x07',
  '\n': '',
};

export function showValue(value: Value): string {
  return typeof value === 'bigint' ? String(value) : show(typeof value === 'object' ? value.name : value);
}

function unquote({ text }: Token): string {
  return text
    .slice(text.startsWith('L') ? 2 : 1, -1)
    .replace(/\\(?:([0-7]{1,3})|x([\da-fA-F]{1,2})|u([\da-fA-F]{1,4})|(.))/gs, (_, octal, hex, wide, char) =>
      char
        ? (ESCAPES[char] ?? char)
        : String.fromCharCode(octal ? parseInt(octal, 8) : parseInt(hex ?? wide, 16)),
    );
}

function inRange(value: bigint, at: Token): bigint {
  if (value >= -(2n ** 63n) && value < 2n ** 64n) return value;
  throw errorAt(at, `The integer ${value} does not fit in 64 bits.`);
}

function numberOf(token: Token): bigint | number {
  const text = token.text.length > 400 ? '' : token.text;
  const integer = /^(0x[\da-f]+|0b[01]+|0[0-7]*|[1-9]\d*)u?l{0,2}u?$/i.exec(text);
  if (integer) return inRange(BigInt(integer[1].replace(/^0(?=\d)/, '0o')), token);
  const float = /[.edf]/i.test(text) ? Number(text.replace(/[dfl]$/i, '')) : NaN;
  if (!Number.isFinite(float))
    throw errorAt(token, `${quote(token.text)} is not a number that IDL can hold.`);
  return float;
}

function integerOperation(operator: string, a: bigint, b: bigint): bigint | boolean {
  switch (operator) {
    case '||':
      return a !== 0n || b !== 0n;
    case '&&':
      return a !== 0n && b !== 0n;
    case '==':
      return a === b;
    case '!=':
      return a !== b;
    case '<':
      return a < b;
    case '>':
      return a > b;
    case '<=':
      return a <= b;
    case '>=':
      return a >= b;
    case '|':
      return a | b;
    case '^':
      return a ^ b;
    case '&':
      return a & b;
    case '<<':
      return a << b;
    case '>>':
      return a >> b;
    case '+':
      return a + b;
    case '-':
      return a - b;
    case '*':
      return a * b;
    case '/':
      return a / b;
    default:
      return a % b;
  }
}

function operate(operator: string, left: Value, right: Value, at: Token): Value {
  const [a, b] = [left, right].map((value) => (typeof value === 'object' ? BigInt(value.ordinal) : value));
  if ((operator === '/' || operator === '%') && (b === 0n || b === 0))
    throw errorAt(at, 'This divides by zero.');
  if (typeof a === 'bigint' && typeof b === 'bigint') {
    if ((operator === '<<' || operator === '>>') && (b < 0n || b > 63n)) {
      throw errorAt(at, `This shifts by ${b} bits. Use 0 to 63.`);
    }
    return inRange(BigInt(integerOperation(operator, a, b)), at);
  }
  if ([a, b].every((value) => typeof value === 'bigint' || typeof value === 'number')) {
    const [x, y] = [Number(a), Number(b)];
    const result = { '+': x + y, '-': x - y, '*': x * y, '/': x / y }[operator];
    if (result !== undefined && Number.isFinite(result)) return result;
  }
  throw errorAt(at, `${showValue(left)} ${operator} ${showValue(right)} has no value.`);
}

/** Reads one expression. */
export function evaluate(cursor: Cursor, rules: ExpressionRules): Value {
  let parentheses = 0;
  /** Above 0 in an operand that `&&`, `||` or `?:` does not use, where dividing by zero is no error. */
  let unused = 0;

  function operand(isUsed: boolean, read: () => Value): Value {
    unused += Number(!isUsed);
    const value = cursor.nested(read);
    unused -= Number(!isUsed);
    return value;
  }

  function primary(): Value {
    const token = cursor.peek();
    if (token.kind === 'number') return numberOf(cursor.next());
    if (token.kind === 'name' || token.text === '::') return rules.named();
    if (token.kind === 'char') {
      const char = unquote(cursor.next());
      if (char.length !== 1)
        throw errorAt(token, `${quote(char)} is not one character. Put a string in double quotes.`);
      return rules.isCondition ? BigInt(char.charCodeAt(0)) : char;
    }
    if (token.kind === 'string') {
      let text = '';
      while (cursor.peek().kind === 'string') text += unquote(cursor.next());
      return text;
    }
    if (!cursor.accept('(')) throw cursor.unexpected('a value');
    parentheses++;
    const value = cursor.nested(expression);
    parentheses--;
    cursor.expect(')');
    return value;
  }

  function unary(): Value {
    const token = cursor.peek();
    if (!['-', '+', '~'].includes(token.text) && !(rules.isCondition && token.text === '!')) return primary();
    cursor.next();
    const value = cursor.nested(unary);
    if (token.text === '!') return BigInt(value === 0n);
    if (token.text === '~') return operate('^', rules.allOnes ?? -1n, value, token);
    return operate('*', token.text === '-' ? -1n : 1n, value, token);
  }

  function operatorAhead(): string | undefined {
    const isShift = cursor.sees('>') && cursor.sees('>', 1) && !cursor.peek(1).spaced;
    if (isShift && rules.isBound && parentheses === 0) return undefined;
    const text = isShift ? '>>' : cursor.peek().text;
    return rules.isCondition || IDL_OPERATORS.includes(text) ? text : undefined;
  }

  function binary(least: number): Value {
    let left = unary();
    for (;;) {
      const operator = operatorAhead() ?? '';
      const level = LEVELS.findIndex((operators) => operators.includes(operator));
      if (level < least) return left;
      const at = cursor.next();
      if (operator === '>>') cursor.next();
      const isDecided = operator === '&&' ? left === 0n : operator === '||' && left !== 0n;
      const right = operand(!isDecided, () => binary(level + 1));
      left = unused > 0 ? 0n : operate(operator, left, right, at);
    }
  }

  function expression(): Value {
    const value = binary(0);
    if (!rules.isCondition || !cursor.accept('?')) return value;
    const yes = operand(value !== 0n, expression);
    cursor.expect(':');
    const no = operand(value === 0n, expression);
    return value === 0n ? no : yes;
  }

  return expression();
}
