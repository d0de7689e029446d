// A filter as discovery announces it.
//
// A writer drops what fails its own reading of the filter, so another reading loses data silently, while a
// filter that it cannot parse costs only bandwidth. Fast DDS takes upper-case keywords and strict literals
// only, has its own precedence, reads patterns as regular expressions, and fails a whole sample for one
// absent field.
import type { TypeNode } from '../types/model.js';
import { checkCondition, type Bindings } from './check.js';
import { scopeOf } from './fields.js';
import { formatLiteral, parseBoolean, parseNumeral, unquote } from './literals.js';
import { parseFilter } from './parser.js';
import type { Condition, Operand, Path, Scalar } from './syntax.js';

const REGEX_SYNTAX = /[\\^$.|?*+()[\]{}]/;

function analyse(
  type: TypeNode,
  expression: string,
  parameters: readonly Scalar[],
): [Condition | undefined, Bindings] {
  const condition = parseFilter(expression);
  return [condition, checkCondition(expression, condition, scopeOf(expression, type), parameters)];
}

/** Whether each predicate means the same to Fast DDS. `required`: the filter fails whenever `node` does. */
function predicatesAgree(node: Condition, bindings: Bindings, required = true): boolean {
  if ('terms' in node)
    return node.terms.every((term) => predicatesAgree(term, bindings, required && node.kind === 'and'));
  if ('term' in node) return predicatesAgree(node.term, bindings, required && node.kind === 'group');
  if (node.kind === 'null') return true;
  const operands = node.kind === 'between' ? [node.left, node.low, node.high] : [node.left, node.right];
  const meanings = operands.map((operand) => bindings.get(operand)!);
  if (!required && meanings.some((meaning) => 'optional' in meaning && meaning.optional)) return false;
  if (node.kind !== 'pattern') return true;
  if (!('value' in meanings[1])) return false;
  const pattern = String(meanings[1].value);
  return !REGEX_SYNTAX.test(pattern) && (node.op === 'LIKE' || /^[^,]+$/.test(pattern));
}

/** Whether parentheses leave nothing to precedence. */
function isExplicit(node: Condition): boolean {
  if ('term' in node) return isExplicit(node.term);
  return (
    !('terms' in node) ||
    node.terms.every((term) => term.kind !== 'and' && term.kind !== 'not' && isExplicit(term))
  );
}

/** Whether a Fast DDS reader that announces this filter means what Weft compiles. If not, send it everything. */
export function fastDdsAgrees(type: TypeNode, expression: string, parameters: readonly Scalar[]): boolean {
  const [condition, bindings] = analyse(type, expression, parameters);
  return !condition || (isExplicit(condition) && predicatesAgree(condition, bindings));
}

function formatPath({ steps }: Path): string {
  const parts = steps.map((step, at) => {
    if ('index' in step) return `[${formatLiteral(step.index)}]`;
    const isBare = /^[a-z_]\w*$/i.test(step.name) && (at > 0 || !/^(not|null|true|false)$/i.test(step.name));
    return (at > 0 ? '.' : '') + (isBare ? step.name : `"${step.name}"`);
  });
  return parts.join('');
}

/**
 * The expression with the same meaning, in the form that most peers parse. Where Fast DDS would misread it,
 * the keywords are in mixed case: that is still standard, but Fast DDS declines it and sends everything.
 * It depends on the parameters, so it is announced anew with them.
 */
export function wireExpression(type: TypeNode, expression: string, parameters: readonly Scalar[]): string {
  const [condition, bindings] = analyse(type, expression, parameters);
  if (!condition) return '';
  const agrees = predicatesAgree(condition, bindings);
  const word = (keyword: string): string => (agrees ? keyword : keyword[0] + keyword.slice(1).toLowerCase());
  const operand = (node: Operand): string => {
    if (node.kind === 'parameter') return `%${node.index}`;
    const meaning = bindings.get(node)!;
    return 'literal' in meaning ? meaning.literal : formatPath(node as Path);
  };
  const format = (node: Condition, nested: boolean): string => {
    const enclose = (text: string): string => (nested ? `(${text})` : text);
    if ('terms' in node) {
      return enclose(node.terms.map((term) => format(term, true)).join(` ${word(node.kind.toUpperCase())} `));
    }
    if ('term' in node) {
      return node.kind === 'group'
        ? format(node.term, nested)
        : enclose(`${word('NOT')} ${format(node.term, true)}`);
    }
    const left = operand(node.left);
    if (node.kind === 'compare') return `${left} ${node.op} ${operand(node.right)}`;
    if (node.kind === 'null') return `${left} ${node.negated ? '<>' : '='} NULL`;
    const not = node.negated ? `${word('NOT')} ` : '';
    if (node.kind === 'pattern') return `${left} ${not}${word(node.op)} ${operand(node.right)}`;
    return enclose(
      `${left} ${not}${word('BETWEEN')} ${operand(node.low)} ${word('AND')} ${operand(node.high)}`,
    );
  };
  return format(condition, false);
}

/** The parameters as DDS literals. `compileFilter` gives the same results for them as for the originals. */
export function wireParameters(type: TypeNode, expression: string, parameters: readonly Scalar[]): string[] {
  const uses = new Map<number, Set<string>>();
  for (const [operand, meaning] of analyse(type, expression, parameters)[1]) {
    if (operand.kind !== 'parameter' || !('literal' in meaning)) continue;
    uses.set(operand.index, (uses.get(operand.index) ?? new Set<string>()).add(meaning.literal));
  }
  return parameters.map((value, index) => {
    const literals = [...(uses.get(index) ?? [])];
    if (literals.length === 1) return literals[0];
    if (typeof value !== 'string') return formatLiteral(value);
    // Text that is used both as a string and as a number has no one literal, so it stays as it is.
    const keep =
      literals.length > 1 || (unquote(value) ?? parseNumeral(value) ?? parseBoolean(value)) !== undefined;
    return keep ? value : formatLiteral(value);
  });
}
