// Type-checks a condition, and gives each literal and parameter the meaning that the other side asks for.
import { ddsError, type DdsError } from '../core/errors.js';
import { didYouMean, quote, show } from '../core/text.js';
import { describe, domainOf, type Field, type Scope } from './fields.js';
import {
  MAX_PARAMETER_LENGTH,
  MAX_PARAMETERS,
  MAX_PATTERN_LENGTH,
  MAX_TOTAL_PATTERN_LENGTH,
} from './limits.js';
import { fits64Bits, formatLiteral, parseBoolean, parseNumeral, unquote } from './literals.js';
import { compilePattern, type Matcher } from './patterns.js';
import {
  errorAt,
  type Condition,
  type Operand,
  type Path,
  type Predicate,
  type Scalar,
  type Span,
} from './syntax.js';

export interface Constant {
  /** What the field is compared with. For an enum it is the ordinal. */
  readonly value: Scalar;
  /** The same as a DDS literal. */
  readonly literal: string;
  /** Set on the right of LIKE and MATCH. */
  readonly matcher?: Matcher;
}

/** The meaning of each operand of a condition. */
export type Bindings = ReadonlyMap<Operand, Field | Constant>;

type ValueType = Field['type'];

function checkParameters(parameters: readonly Scalar[]): void {
  const refuse = (message: string): never => {
    throw ddsError('invalid-expression', message);
  };
  if (!Array.isArray(parameters)) refuse(`The parameters must be an array, not ${show(parameters)}.`);
  if (parameters.length > MAX_PARAMETERS) {
    refuse(`There are ${parameters.length} parameters, but the limit is ${MAX_PARAMETERS}.`);
  }
  for (const [index, value] of parameters.entries()) {
    if (!['string', 'number', 'bigint', 'boolean'].includes(typeof value) || Number.isNaN(value)) {
      refuse(
        `Parameter %${index} is ${show(value)}. Pass a string, a number other than NaN, a bigint or a boolean.`,
      );
    }
    // Measured as announced, so that a peer accepts whatever is accepted here.
    const length = typeof value === 'string' ? formatLiteral(unquote(value) ?? value).length : 0;
    if (length > MAX_PARAMETER_LENGTH) {
      refuse(
        `Parameter %${index} has ${length} characters with its quotes, but the limit is ${MAX_PARAMETER_LENGTH}.`,
      );
    }
  }
}

/** A string parameter is a DDS literal where it reads as one of the wanted type, and otherwise plain text. */
function readParameter(text: string, type: ValueType): Scalar {
  const domain = domainOf(type);
  if (domain === 'text') return unquote(text) ?? text;
  const token = text.trim();
  return (
    unquote(token) ?? parseNumeral(token) ?? (domain === 'bool' ? parseBoolean(token) : undefined) ?? token
  );
}

/** The form in which a number compares exactly and quickly with a field of this type. */
function numberFor(type: ValueType, value: number | bigint): number | bigint {
  if (type.kind === 'float32') {
    const rounded = Math.fround(Number(value));
    return Number.isFinite(rounded) ? rounded : Number(value);
  }
  if (type.kind.endsWith('int64')) return Number.isInteger(value) ? BigInt(value) : value;
  return Number(value);
}

function constantFor(type: ValueType, value: Scalar): Constant | undefined {
  const literal = formatLiteral(value);
  const isNumber = typeof value === 'number' || typeof value === 'bigint';
  if (type.kind === 'enum') {
    if (isNumber) return Number.isInteger(Number(value)) ? { value: Number(value), literal } : undefined;
    const found = type.literals.find(({ name }) => name === value);
    // Fast DDS reads 'A' as a char, which it does not compare with an enum.
    return found && { value: found.value, literal: found.name.length === 1 ? String(found.value) : literal };
  }
  if (type.kind === 'bool') {
    const bit = typeof value === 'string' ? NaN : Number(value);
    return bit === 0 || bit === 1 ? { value: bit === 1, literal } : undefined;
  }
  if (domainOf(type) === 'text') return typeof value === 'string' ? { value, literal } : undefined;
  return isNumber ? { value: numberFor(type, value), literal } : undefined;
}

function remedyFor(type: ValueType, value: Scalar): string {
  if (type.kind === 'enum') {
    const names = type.literals.map(({ name }) => name);
    return didYouMean(String(value), names) || ` Use an ordinal, or a name such as ${quote(names[0])}.`;
  }
  if (type.kind === 'bool') return ' Use TRUE or FALSE.';
  return domainOf(type) === 'text' ? ' Use a string.' : ' Use a number, without quotes.';
}

function comparable(a: ValueType, b: ValueType): boolean {
  if (a.kind === 'enum' && b.kind === 'enum') return a.name === b.name;
  const [first, second] = [a, b].map((type) => (type.kind === 'enum' ? 'number' : domainOf(type)));
  return first === second;
}

/** The field at `path`, which must be of a type that has an order. */
export function scalarField(expression: string, scope: Scope, path: Path): Field {
  const field = scope.field(path);
  if (domainOf(field.type) !== undefined) return field;
  const remedy = 'element' in field.type ? 'Pick an element with [ ]' : 'Name one of its fields';
  throw errorAt(expression, path, `Values of ${describe(field.type)} cannot be compared. ${remedy}.`);
}

class Checker {
  readonly bindings = new Map<Operand, Field | Constant>();
  readonly #expression: string;
  readonly #scope: Scope;
  readonly #parameters: readonly Scalar[];
  readonly #matchers = new Map<string, Matcher | undefined>();
  #patternCost = 0;

  constructor(expression: string, scope: Scope, parameters: readonly Scalar[]) {
    this.#expression = expression;
    this.#scope = scope;
    this.#parameters = parameters;
  }

  #error(span: Span, problem: string): DdsError {
    return errorAt(this.#expression, span, problem);
  }

  check(node: Condition): void {
    if ('terms' in node) for (const term of node.terms) this.check(term);
    else if ('term' in node) this.check(node.term);
    else if (node.kind === 'null') this.bindings.set(node.left, this.#scope.field(node.left));
    else if (node.kind === 'pattern') this.#pattern(node);
    else {
      const operands = node.kind === 'between' ? [node.left, node.low, node.high] : [node.left, node.right];
      const type = this.#commonType(operands);
      for (const operand of operands) this.#bind(operand, type);
    }
  }

  /** A lone name that is no field, which may still be an enum's literal. */
  #strayName(operand: Operand): string | undefined {
    if (operand.kind !== 'path' || operand.steps.length > 1) return undefined;
    const [step] = operand.steps;
    return 'name' in step && !this.#scope.names.includes(step.name) ? step.name : undefined;
  }

  #commonType(operands: readonly Operand[]): ValueType {
    const paths = operands.filter((operand): operand is Path => operand.kind === 'path');
    const path = paths.find((each) => this.#strayName(each) === undefined) ?? paths[0];
    if (path) return scalarField(this.#expression, this.#scope, path).type;
    for (const operand of operands) {
      if (operand.kind !== 'literal') continue;
      if (typeof operand.value === 'string') return { kind: 'string', bound: 0 };
      return { kind: typeof operand.value === 'boolean' ? 'bool' : 'int64' };
    }
    throw this.#error(operands[0], 'Parameters alone have no type. Compare with a field or a literal.');
  }

  #bind(operand: Operand, type: ValueType): Field | Constant {
    const meaning = this.#meaning(operand, type);
    this.bindings.set(operand, meaning);
    return meaning;
  }

  #meaning(operand: Operand, type: ValueType): Field | Constant {
    if (operand.kind === 'literal') return this.#constant(operand, operand.value, type);
    if (operand.kind === 'parameter') {
      const { index } = operand;
      if (index >= this.#parameters.length) {
        throw this.#error(
          operand,
          `%${index} has no value. Pass ${index + 1} or more parameters, not ${this.#parameters.length}.`,
        );
      }
      const value = this.#parameters[index];
      return this.#constant(operand, typeof value === 'string' ? readParameter(value, type) : value, type);
    }
    const stray = this.#strayName(operand);
    if (stray !== undefined) {
      if (type.kind === 'enum') return this.#constant(operand, stray, type);
      if (domainOf(type) === 'text') {
        const hint = didYouMean(stray, this.#scope.names);
        throw this.#error(operand, `There is no field ${quote(stray)}.${hint} A string takes single quotes.`);
      }
    }
    const field = scalarField(this.#expression, this.#scope, operand);
    if (comparable(field.type, type)) return field;
    throw this.#error(
      operand,
      `A field of ${describe(field.type)} cannot be compared with ${describe(type)}.`,
    );
  }

  #constant(operand: Operand, value: Scalar, type: ValueType): Constant {
    if (typeof value === 'bigint' && !fits64Bits(value)) {
      throw this.#error(
        operand,
        'This integer needs more than 64 bits. Write it as a floating-point number.',
      );
    }
    const constant = constantFor(type, value);
    if (constant) return constant;
    const shown = typeof value === 'string' ? quote(value) : String(value);
    throw this.#error(operand, `${shown} is not a value of ${describe(type)}.${remedyFor(type, value)}`);
  }

  #pattern({ op, left, right }: Extract<Predicate, { kind: 'pattern' }>): void {
    const type: ValueType =
      left.kind === 'path' ? this.#scope.field(left).type : { kind: 'string', bound: 0 };
    if (domainOf(type) !== 'text')
      throw this.#error(left, `${op} needs a string or a char, not ${describe(type)}.`);
    this.#bind(left, type);
    const pattern = this.#bind(right, type);
    if (!('value' in pattern)) return;
    const key = op + pattern.literal;
    const matcher = this.#matchers.get(key) ?? compilePattern(op, String(pattern.value));
    if (!matcher)
      throw this.#error(right, `A pattern with wildcards has at most ${MAX_PATTERN_LENGTH} characters.`);
    this.#matchers.set(key, matcher);
    this.#patternCost += matcher.cost;
    if (this.#patternCost > MAX_TOTAL_PATTERN_LENGTH) {
      throw this.#error(
        right,
        `The patterns with wildcards have at most ${MAX_TOTAL_PATTERN_LENGTH} characters together.`,
      );
    }
    this.bindings.set(right, { ...pattern, matcher });
  }
}

export function checkCondition(
  expression: string,
  condition: Condition | undefined,
  scope: Scope,
  parameters: readonly Scalar[],
): Bindings {
  checkParameters(parameters);
  const checker = new Checker(expression, scope, parameters);
  if (condition) checker.check(condition);
  return checker.bindings;
}
