// Compiles filters and queries. The functions take samples in the form that decoding gives.
import { ddsError } from '../core/errors.js';
import { didYouMean, show } from '../core/text.js';
import type { TypeNode } from '../types/model.js';
import { checkCondition, scalarField } from './check.js';
import { scopeOf } from './fields.js';
import { generateOrder, generateTest } from './generate.js';
import { formatLiteral } from './literals.js';
import { parseFilter, parseQuery } from './parser.js';
import { errorAt, type Condition, type Operand } from './syntax.js';

export { appendTerm, removeTerm } from './terms.js';
export { wireExpression, wireParameters } from './wire.js';

/** A plain value, or DDS's form of one: a string in single quotes, or a numeral as text. */
export type FilterParameter = string | number | bigint | boolean;

/** The class names of the built-in filters. */
export const BUILTIN_FILTERS: readonly string[] = ['DDSSQL', 'DDSSTRINGMATCH'];

export interface CompiledQuery {
  test(sample: unknown): boolean;
  /** Present when the query has ORDER BY. */
  compare?: (a: unknown, b: unknown) => number;
}

/** The pattern list of a string-match filter, which allows one form only. */
function stringMatchList(expression: string, condition: Condition | undefined): Operand {
  if (
    condition?.kind === 'pattern' &&
    condition.op === 'MATCH' &&
    !condition.negated &&
    condition.left.kind === 'path'
  ) {
    const list = condition.right;
    if (list.kind === 'literal' || (list.kind === 'parameter' && list.index === 0)) return list;
  }
  throw errorAt(
    expression,
    { start: 0, end: expression.length },
    "A string-match filter is field MATCH %0 or field MATCH 'list'. Use the SQL filter for anything else.",
  );
}

/** Type-checks and compiles a filter. A blank SQL expression passes everything. */
export function compileFilter(
  type: TypeNode,
  expression: string,
  parameters: readonly FilterParameter[],
  className = 'DDSSQL',
): (sample: unknown) => boolean {
  if (!BUILTIN_FILTERS.includes(className)) {
    const remedy = didYouMean(String(className), BUILTIN_FILTERS) || ` Use ${BUILTIN_FILTERS.join(' or ')}.`;
    throw ddsError('unknown-name', `${show(className)} is not a built-in filter.${remedy}`);
  }
  const condition = parseFilter(expression);
  if (className === 'DDSSTRINGMATCH') stringMatchList(expression, condition);
  return generateTest(
    condition,
    checkCondition(expression, condition, scopeOf(expression, type), parameters),
  );
}

/** A string-match filter with its list moved into `%0`, where terms can be appended and removed. */
export function parameterizeStringMatch(
  expression: string,
  parameters: readonly FilterParameter[],
): { expression: string; parameters: readonly FilterParameter[] } {
  const list = stringMatchList(expression, parseFilter(expression));
  if (list.kind !== 'literal') return { expression, parameters };
  return { expression: `${expression.slice(0, list.start)}%0`, parameters: [formatLiteral(list.value)] };
}

/** Type-checks and compiles a query: a filter, an ORDER BY list, or both. */
export function compileQuery(
  type: TypeNode,
  expression: string,
  parameters: readonly FilterParameter[],
): CompiledQuery {
  const { where, orderBy } = parseQuery(expression);
  const scope = scopeOf(expression, type);
  const test = generateTest(where, checkCondition(expression, where, scope, parameters));
  if (orderBy.length === 0) return { test };
  const keys = orderBy.map(({ path, descending }) => ({
    field: scalarField(expression, scope, path),
    descending,
  }));
  return { test, compare: generateOrder(keys) };
}
