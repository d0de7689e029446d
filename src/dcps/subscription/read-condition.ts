import { ddsError } from '../../core/errors.js';
import { refuse } from '../../core/checks.js';
import { compileQuery, type FilterParameter } from '../../filter/compile.js';
import { Condition } from '../infrastructure/conditions.js';
import { SurplusParameters } from '../topic/filtering/surplus.js';
import { isOpaque, needsType } from '../../types/opaque.js';
import type { Family } from '../infrastructure/family.js';
import { type StateSelector, type Selection, compileStates, both } from './selection.js';

/** True while its reader has samples in the given states. As a selector's `condition`, it picks them. */
export class ReadCondition extends Condition implements Disposable {
  readonly reader: Family['reader'];
  readonly states: Readonly<StateSelector>;
  /** @internal */
  selection: Selection;

  /** @internal */
  constructor(reader: Family['reader'], states: StateSelector) {
    super();
    this.selection = compileStates(states);
    this.reader = reader;
    const { topicQuery, ...plain } = states;
    this.states = { ...structuredClone(plain), ...(topicQuery !== undefined && { topicQuery }) };
  }

  get triggerValue(): boolean {
    return this.reader.conditions.has(this) && this.reader.has(this.selection);
  }

  /** @internal */
  override refresh(): void {
    this.reader.refresh();
  }

  /** Removes the condition from its reader and from all wait sets. */
  close(): void {
    this.reader.conditions.delete(this);
    this.abandon(this.reader.failure ?? ddsError('closed', 'The condition is closed.'));
  }

  [Symbol.dispose](): void {
    this.close();
  }
}

/** A read condition that also has an SQL expression, which may end in ORDER BY. It picks only samples with data. */
export class QueryCondition extends ReadCondition {
  readonly expression: string;
  #parameters: readonly FilterParameter[] = [];

  /** @internal */
  constructor(
    reader: Family['reader'],
    expression: string,
    parameters: readonly FilterParameter[],
    states: StateSelector,
  ) {
    super(reader, states);
    this.expression = expression;
    this.setParameters(parameters);
  }

  get parameters(): readonly FilterParameter[] {
    return this.#parameters;
  }

  setParameters(parameters: readonly FilterParameter[]): void {
    const { type } = this.reader.topic;
    if (!type)
      throw ddsError('feature-unsupported', 'A built-in topic takes no query. Filter what take() returns.');
    if (isOpaque(type)) throw needsType(type, 'be queried');
    if (!Array.isArray(parameters)) refuse("A query's parameters", parameters, 'an array');
    const query = compileQuery(type, this.expression, parameters);
    const { session, label } = this.reader;
    session
      .shared(SurplusParameters)
      .check(`${label}: a query condition`, this.expression, parameters.length);
    const states = compileStates(this.states);
    const test = both(states.test, (entry) => entry.valid && query.test(entry.data));
    this.selection = { ...states, test, compare: query.compare };
    this.#parameters = Object.freeze([...parameters]);
    this.signal();
  }
}
