import { refuse } from '../discovery/checks.js';
import type { ContentFilterProperty } from '../discovery/data.js';
import {
  appendTerm,
  compileFilter,
  parameterizeStringMatch,
  removeTerm,
  wireExpression,
  wireParameters,
  type FilterParameter,
} from '../filter/compile.js';
import type { Type } from '../types/model.js';
import { DerivedTopic } from './derived-topic.js';
import { NetworkFeed } from './reading/network-feed.js';
import type { SampleSource } from './topic-description.js';
import type { Topic } from './topic.js';

export interface ContentFilteredTopicOptions {
  /** The filter's class: `'DDSSQL'`, the default, or `'DDSSTRINGMATCH'`. */
  filter?: string;
}

/** @internal A compiled filter, with the form in which it is announced. */
export interface ActiveFilter {
  readonly expression: string;
  readonly parameters: readonly FilterParameter[];
  readonly property: ContentFilterProperty;
  test(sample: unknown): boolean;
}

function compile(
  name: string,
  topic: Topic,
  className: string,
  text: string,
  given: readonly FilterParameter[],
): ActiveFilter {
  if (!Array.isArray(given)) refuse("A filter's parameters", given, 'an array');
  const { expression, parameters } =
    className === 'DDSSTRINGMATCH'
      ? parameterizeStringMatch(text, given)
      : { expression: text, parameters: given };
  const { type } = topic;
  const test = compileFilter(type, expression, parameters, className);
  const property = {
    topicName: name,
    relatedTopicName: topic.name,
    className,
    expression: wireExpression(type, expression, parameters),
    parameters: wireParameters(type, expression, parameters),
  };
  return { expression, parameters: Object.freeze([...parameters]), property, test };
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

  /** @internal */
  constructor(
    name: string,
    topic: Topic<T, unknown, K>,
    className: string,
    expression: string,
    parameters: readonly FilterParameter[],
  ) {
    const filter = compile(name, topic, className, expression, parameters);
    super(topic.participant, name, [topic]);
    this.filter = filter;
    this.relatedTopic = topic;
    this.typeName = topic.typeName;
    this.type = topic.type;
    this.source = {
      shape: topic.source.shape,
      topic,
      checkUsableBy: (participant) => this.checkUsableBy(participant),
      openFeed: (reader) => new NetworkFeed(reader, this),
    };
  }

  get expression(): string {
    return this.filter.expression;
  }

  get parameters(): readonly FilterParameter[] {
    return this.filter.parameters;
  }

  /** Readers apply the new filter at once; writers on other hosts when its announcement reaches them. */
  async setExpression(expression: string, parameters: readonly FilterParameter[] = []): Promise<void> {
    this.checkUsableBy(this.participant);
    const filter = compile(
      this.name,
      this.relatedTopic,
      this.filter.property.className,
      expression,
      parameters,
    );
    // What has arrived already is judged by the filter of its time.
    for (const reader of this.readers) reader.refresh();
    this.filter = filter;
    await Promise.all([...this.readers].map((reader) => reader.qosChanged()));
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
