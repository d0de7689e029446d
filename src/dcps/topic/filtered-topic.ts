import { refuse } from '../../core/checks.js';
import { appendTerm, removeTerm, type FilterParameter } from '../../filter/compile.js';
import type { Type } from '../../types/model.js';
import { DerivedTopic } from './derived-topic.js';
import { activate, type ActiveFilter, type FilterSetup } from './filtering/active-filter.js';
import type { SampleSource } from './topic-description.js';
import type { Topic } from './topic.js';
import { FilterRegistry } from './filtering/registry.js';
import { SurplusParameters } from './filtering/surplus.js';
import { isOpaque, needsType } from '../../types/opaque.js';

export interface ContentFilteredTopicOptions {
  /** The filter's class: `'DDSSQL'`, the default, `'DDSSTRINGMATCH'`, or the name of a custom filter. */
  filter?: string;
}

/** The samples of a topic that pass a filter. Changes of an instance's state always pass. */
export class ContentFilteredTopic<T = unknown, K = unknown> extends DerivedTopic<T, K> {
  readonly relatedTopic: Topic<T, unknown, K>;
  readonly typeName: string;
  readonly type: Type<T, unknown, K>;
  /** @internal */
  readonly source: SampleSource;
  /** @internal */
  filter: ActiveFilter;
  readonly #setup: FilterSetup;

  /** @internal */
  constructor(
    name: string,
    topic: Topic<T, unknown, K>,
    className: string,
    expression: string,
    parameters: readonly FilterParameter[],
  ) {
    if (isOpaque(topic.type)) throw needsType(topic.type, 'be filtered');
    const custom = topic.session.shared(FilterRegistry).resolve(className);
    const setup = { name, topic, className, custom, surplus: topic.session.shared(SurplusParameters) };
    const filter = activate(setup, expression, parameters);
    super(topic.participant, name, [topic]);
    setup.custom?.users.add(this);
    this.#setup = setup;
    this.filter = filter;
    this.relatedTopic = topic;
    this.typeName = topic.typeName;
    this.type = topic.type;
    this.source = {
      shape: topic.source.shape,
      topic,
      checkUsableBy: (participant) => this.checkUsableBy(participant),
    };
  }

  /** The filter's class. */
  get filterName(): string {
    return this.#setup.className;
  }

  get expression(): string {
    return this.filter.expression;
  }

  get parameters(): readonly FilterParameter[] {
    return this.filter.parameters;
  }

  /** Readers apply the new filter at once; writers that serve them over UDP, when its announcement reaches them. */
  async setExpression(expression: string, parameters: readonly FilterParameter[] = []): Promise<void> {
    this.checkUsableBy(this.participant);
    const filter = activate(this.#setup, expression, parameters);
    await this.change(() => {
      const previous = this.filter;
      this.filter = filter;
      previous.finalize();
    });
  }

  /** @internal */
  protected override release(): void {
    this.#setup.custom?.users.delete(this);
    this.filter.finalize();
  }

  setParameters(parameters: readonly FilterParameter[]): Promise<void> {
    return this.setExpression(this.expression, parameters);
  }

  /** Adds a pattern to the comma-separated list in a `MATCH` parameter. */
  appendToParameter(index: number, term: string): Promise<void> {
    return this.#edit(index, (parameter) => appendTerm(parameter, term));
  }

  removeFromParameter(index: number, term: string): Promise<void> {
    return this.#edit(index, (parameter) => removeTerm(parameter, term));
  }

  async #edit(index: number, change: (parameter: FilterParameter) => string): Promise<void> {
    const { parameters } = this;
    if (!Number.isInteger(index) || !(index in parameters)) {
      refuse("The parameter's index", index, `that of one of the filter's ${parameters.length} parameters`);
    }
    await this.setParameters(parameters.with(index, change(parameters[index])));
  }
}
