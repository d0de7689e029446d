// Turns a checked condition, or an ORDER BY list, into a JavaScript function.
import { spend } from './allowance.js';
import type { Bindings, Constant } from './check.js';
import { domainOf, type Field } from './fields.js';
import { MAX_TOTAL_PATTERN_LENGTH } from './limits.js';
import { compilePattern, type Matcher } from './patterns.js';
import { Program } from './program.js';
import type { Comparison, Condition, Operand, Predicate, Scalar } from './syntax.js';

// Loose equality compares a bigint with a number exactly. The checker allows no other mix of types.
const OPERATORS = { '=': '==', '<>': '!=', '<': '<', '<=': '<=', '>': '>', '>=': '>=' };

/** Orders by code point, as peers that compare UTF-8 bytes do. JavaScript's `<` puts surrogates too early. */
function compareText(a: string, b: string): number {
  const length = Math.min(a.length, b.length);
  spend(length);
  for (let at = 0; at < length; at++) {
    if (a.charCodeAt(at) !== b.charCodeAt(at)) return a.codePointAt(at)! - b.codePointAt(at)!;
  }
  return a.length - b.length;
}

/** A total order: absent first, NaN last. */
function compareValues(a: Scalar | undefined, b: Scalar | undefined): number {
  if (a === undefined || b === undefined) return Number(b === undefined) - Number(a === undefined);
  if (typeof a === 'string') return compareText(a, b as string);
  return a < b ? -1 : a > b ? 1 : Number(Number.isNaN(a)) - Number(Number.isNaN(b));
}

/** Matches against a pattern that comes from the sample. One beyond the limits matches nothing. */
function fieldPatternMatcher(op: 'LIKE' | 'MATCH'): (text: string, pattern: string) => boolean {
  let last: string | undefined;
  let matcher: Matcher | undefined;
  return (text, pattern) => {
    spend(pattern.length);
    if (pattern !== last) {
      matcher = pattern.length > MAX_TOTAL_PATTERN_LENGTH ? undefined : compilePattern(op, pattern);
      last = pattern;
    }
    return matcher !== undefined && matcher.test(text);
  };
}

class Generator extends Program {
  readonly #ordinals = new Map<unknown, Map<unknown, number>>();

  /** Source for a field's value in the form that compares. */
  value(field: Field, sample: string): string {
    const { type } = field;
    const source = field.read(this, sample);
    if (type.kind !== 'enum') return source;
    if (!this.#ordinals.has(type)) {
      this.#ordinals.set(
        type,
        new Map(type.literals.map(({ name, value, sample = name }) => [sample, value])),
      );
    }
    return `${this.constant(this.#ordinals.get(type))}.get(${source})`;
  }

  condition(node: Condition, bindings: Bindings): string {
    if ('terms' in node) {
      return `(${node.terms.map((term) => this.condition(term, bindings)).join(node.kind === 'and' ? ' && ' : ' || ')})`;
    }
    if ('term' in node) return (node.kind === 'not' ? '!' : '') + this.condition(node.term, bindings);
    return `(${this.#predicate(node, bindings)})`;
  }

  #predicate(node: Predicate, bindings: Bindings): string {
    const left = bindings.get(node.left)!;
    if (node.kind === 'null') return `${(left as Field).read(this, 's')} ${node.negated ? '!=' : '=='} null`;

    // A predicate on an absent field is false, so each such field is first tested and kept in a variable.
    const guards: string[] = [];
    const load = (operand: Operand): string => {
      const meaning = bindings.get(operand)!;
      if ('value' in meaning) return this.constant(meaning.value);
      if (!meaning.optional) return this.value(meaning, 's');
      const variable = `v${guards.length}`;
      guards.push(`(${variable} = ${this.value(meaning, 's')}) != null`);
      return variable;
    };
    const subject = load(node.left);
    const isText = 'value' in left ? typeof left.value === 'string' : domainOf(left.type) === 'text';
    const compare = (op: Comparison, operand: Operand): string =>
      isText && op !== '=' && op !== '<>'
        ? `${this.call(compareText, subject, load(operand))} ${OPERATORS[op]} 0`
        : `${subject} ${OPERATORS[op]} ${load(operand)}`;

    let test: string;
    if (node.kind === 'compare') test = compare(node.op, node.right);
    else if (node.kind === 'between') {
      test = node.negated
        ? `(${compare('<', node.low)} || ${compare('>', node.high)})`
        : `${compare('>=', node.low)} && ${compare('<=', node.high)}`;
    } else {
      const { matcher } = bindings.get(node.right) as Partial<Constant>;
      test = matcher
        ? this.call(matcher.test, subject)
        : this.call(fieldPatternMatcher(node.op), subject, load(node.right));
      if (node.negated) test = `!${test}`;
    }
    return [...guards, test].join(' && ');
  }
}

export function generateTest(
  condition: Condition | undefined,
  bindings: Bindings,
): (sample: unknown) => boolean {
  if (!condition) return () => true;
  const generator = new Generator();
  return generator.build(`(s) => { let v0, v1, v2; return ${generator.condition(condition, bindings)}; }`);
}

export function generateOrder(
  keys: readonly { field: Field; descending: boolean }[],
): (a: unknown, b: unknown) => number {
  const generator = new Generator();
  const comparisons = keys.map(({ field, descending }) => {
    const samples = descending ? ['b', 'a'] : ['a', 'b'];
    return generator.call(compareValues, ...samples.map((sample) => generator.value(field, sample)));
  });
  return generator.build(`(a, b) => ${comparisons.join(' || ')}`);
}
