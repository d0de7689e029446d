// The one SQL parser behind filters, queries and joins (DDS 1.4, Annex B).
import { MAX_FIELD_STEPS, MAX_JOIN_TOPICS, MAX_NESTING, MAX_PARAMETERS, MAX_PREDICATES } from './limits.js';
import { Scanner } from './scanner.js';
import type {
  Comparison,
  Condition,
  Name,
  Operand,
  Path,
  Predicate,
  Query,
  Selection,
  Step,
} from './syntax.js';

const COMPARISON = /<>|!=|<=|>=|[=<>]/y;
const NOT_AS_FIELD = /not\s*[=<>!.]/iy;
const ORDER_BY = /order\s+by\b/iy;
const END_OF_COLUMN = /,|from\b|$/iy;
const TOPIC_NAME = /[\p{L}\p{N}_/:.-]+/uy;
const JOIN = /(?:natural\s+(?:inner\s+)?|inner\s+(?:natural\s+)?)join\b/iy;

class Parser extends Scanner {
  #predicates = 0;

  condition(depth = 0): Condition {
    return this.#list('or', () => this.#list('and', () => this.#unary(depth)));
  }

  #list(kind: 'and' | 'or', term: () => Condition): Condition {
    const terms = [term()];
    while (this.keyword(kind.toUpperCase())) terms.push(term());
    return terms.length === 1 ? terms[0] : { kind, terms };
  }

  #unary(depth: number): Condition {
    if (depth > MAX_NESTING) {
      throw this.errorHere(`Conditions nest at most ${MAX_NESTING} deep. Remove parentheses or NOTs.`);
    }
    if (!this.peek(NOT_AS_FIELD) && this.keyword('NOT')) return { kind: 'not', term: this.#unary(depth + 1) };
    if (!this.symbol('(')) return this.#predicate();
    const term = this.condition(depth + 1);
    if (!this.symbol(')')) throw this.expected('AND, OR or ")"');
    return { kind: 'group', term };
  }

  #predicate(): Predicate {
    if (++this.#predicates > MAX_PREDICATES) {
      throw this.errorHere(
        `An expression holds at most ${MAX_PREDICATES} comparisons. Use MATCH for a list.`,
      );
    }
    if (this.keyword('NULL')) {
      const op = this.#comparison();
      if (op === undefined) throw this.expected('= or <>');
      return this.#equalsNull(this.#operand(), op);
    }
    const left = this.#operand();
    const op = this.#comparison();
    if (op !== undefined) {
      return this.keyword('NULL')
        ? this.#equalsNull(left, op)
        : { kind: 'compare', op, left, right: this.#operand() };
    }
    if (this.keyword('IS')) {
      const negated = this.keyword('NOT');
      this.demand('NULL');
      return this.#equalsNull(left, negated ? '<>' : '=');
    }
    const negated = this.keyword('NOT');
    if (this.keyword('BETWEEN')) {
      const low = this.#operand();
      this.demand('AND');
      return { kind: 'between', negated, left, low, high: this.#operand() };
    }
    for (const op of ['LIKE', 'MATCH'] as const) {
      if (this.keyword(op)) return { kind: 'pattern', op, negated, left, right: this.#operand() };
    }
    throw this.expected(
      negated ? 'BETWEEN, LIKE or MATCH' : '=, <>, <, <=, >, >=, BETWEEN, LIKE, MATCH or IS',
    );
  }

  #comparison(): Comparison | undefined {
    const op = this.take(COMPARISON);
    return op === '!=' ? '<>' : (op as Comparison | undefined);
  }

  #equalsNull(left: Operand, op: Comparison): Predicate {
    if (left.kind !== 'path') throw this.error(left, 'Only a field can be NULL.');
    if (op !== '=' && op !== '<>')
      throw this.error(left, `NULL has no order for ${op}. Use IS NULL or IS NOT NULL.`);
    return { kind: 'null', negated: op === '<>', left };
  }

  #operand(): Operand {
    const start = this.start;
    const parameter = this.take(/%\d+/y);
    if (parameter !== undefined) {
      const index = Number(parameter.slice(1));
      if (index < MAX_PARAMETERS) return { kind: 'parameter', index, ...this.since(start) };
      throw this.error(this.since(start), `Parameters run from %0 to %${MAX_PARAMETERS - 1}.`);
    }
    const value = this.literal();
    if (value !== undefined) return { kind: 'literal', value, ...this.since(start) };
    return this.path('a field, a value or a parameter');
  }

  path(what = 'a field'): Path {
    const start = this.start;
    const steps: Step[] = [this.#index() ?? this.#member(what)];
    for (;;) {
      const step = this.symbol('.') ? this.#member('a field') : this.#index();
      if (step === undefined) return { kind: 'path', steps, ...this.since(start) };
      if (steps.push(step) > MAX_FIELD_STEPS) {
        throw this.error(step, `A field has at most ${MAX_FIELD_STEPS} names and indices.`);
      }
    }
  }

  #member(what: string): Name {
    const name = this.name();
    if (name === undefined) throw this.expected(what);
    return name;
  }

  #index(): Step | undefined {
    const start = this.start;
    if (!this.symbol('[')) return undefined;
    const index = this.literal();
    if (index === undefined) throw this.expected('an index or a quoted key');
    this.demand(']');
    return { index, ...this.since(start) };
  }

  commaList<T>(item: () => T): T[] {
    const items = [item()];
    while (this.symbol(',')) items.push(item());
    return items;
  }

  /** A natural join is associative, so parentheses only have to balance. */
  topics(): Name[] {
    const topics: Name[] = [];
    let open = 0;
    do {
      while (this.symbol('(')) open++;
      const start = this.start;
      const name = this.string() ?? this.name(TOPIC_NAME)?.name;
      if (name === undefined) throw this.expected('a topic name');
      if (topics.push({ name, ...this.since(start) }) > MAX_JOIN_TOPICS) {
        throw this.error(this.since(start), `A join has at most ${MAX_JOIN_TOPICS} topics.`);
      }
      while (open > 0 && this.symbol(')')) open--;
    } while (this.take(JOIN));
    if (open > 0) throw this.expected('NATURAL JOIN or ")"');
    return topics;
  }

  finish(alternatives: string): void {
    if (!this.done) throw this.expected(`${alternatives} or the end`);
  }
}

/** A filter's condition, or undefined when the expression is blank. */
export function parseFilter(expression: string): Condition | undefined {
  const parser = new Parser(expression);
  const where = parser.done || parser.peek(ORDER_BY) ? undefined : parser.condition();
  if (parser.peek(ORDER_BY))
    throw parser.errorHere('A filter cannot sort. Use ORDER BY in a query condition.');
  parser.finish('AND, OR');
  return where;
}

export function parseQuery(expression: string): Query {
  const parser = new Parser(expression);
  const where = parser.done || parser.peek(ORDER_BY) ? undefined : parser.condition();
  const orderBy = parser.take(ORDER_BY)
    ? parser.commaList(() => ({
        path: parser.path(),
        descending: !parser.keyword('ASC') && parser.keyword('DESC'),
      }))
    : [];
  parser.finish(orderBy.length > 0 ? 'a comma' : 'AND, OR, ORDER BY');
  return { where, orderBy };
}

export function parseSelection(expression: string): Selection {
  const parser = new Parser(expression);
  parser.demand('SELECT');
  const start = parser.start;
  const columns = parser.symbol('*')
    ? undefined
    : parser.commaList(() => ({
        source: parser.path('a field or *'),
        target: parser.keyword('AS') || parser.peek(END_OF_COLUMN) === undefined ? parser.path() : undefined,
      }));
  const span = parser.since(start);
  parser.demand('FROM');
  const topics = parser.topics();
  const where = parser.keyword('WHERE') ? parser.condition() : undefined;
  parser.symbol(';');
  parser.finish(where ? 'AND, OR' : 'NATURAL JOIN, WHERE');
  return { columns, topics, where, ...span };
}
