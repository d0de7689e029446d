import { refuse } from '../../core/checks.js';
import type { FilterParameter } from '../../filter/compile.js';
import { planJoin, type JoinPlan } from '../../filter/join-plan.js';
import type { Type } from '../../types/model.js';
import { DerivedTopic } from './derived-topic.js';
import { shapeOf } from './shape.js';
import type { SampleSource } from './topic-description.js';
import { Topic } from './topic.js';
import type { Family } from '../infrastructure/family.js';
import { Catalog } from './catalog.js';
import { SurplusParameters } from './filtering/surplus.js';
import { isOpaque, needsType } from '../../types/opaque.js';

function checked(plan: JoinPlan, parameters: readonly FilterParameter[]): readonly FilterParameter[] {
  if (!Array.isArray(parameters)) refuse("A join's parameters", parameters, 'an array');
  plan.where(parameters);
  return Object.freeze([...parameters]);
}

/** Samples that are selected and joined from several topics. The join runs in each reader. */
export class MultiTopic<T = unknown, K = unknown> extends DerivedTopic<T, K> {
  readonly typeName: string;
  readonly type: Type<T, unknown, K>;
  readonly expression: string;
  /** @internal */
  readonly source: SampleSource;
  /** @internal */
  readonly plan: JoinPlan;
  /** @internal In the order of FROM. */
  readonly topics: readonly Topic[];
  #parameters: readonly FilterParameter[];

  /** @internal */
  constructor(
    participant: Family['participant'],
    names: { name: string; typeName: string },
    type: Type<T, unknown, K>,
    expression: string,
    parameters: readonly FilterParameter[],
  ) {
    const plain = participant.session
      .shared(Catalog)
      .all()
      .filter((topic) => topic instanceof Topic);
    const known = new Map(plain.map((topic) => [topic.name, topic]));
    const plan = planJoin(type, expression, new Map([...known].map(([name, topic]) => [name, topic.type])));
    const topics = plan.topics.map((name) => known.get(name) as Topic);
    for (const { type } of topics) if (isOpaque(type)) throw needsType(type, 'be joined');
    const accepted = checked(plan, parameters);
    super(participant, names.name, topics);
    this.typeName = names.typeName;
    this.type = type;
    this.expression = expression;
    this.plan = plan;
    this.topics = topics;
    this.#parameters = accepted;
    this.#checkSurplus(accepted);
    this.source = {
      shape: shapeOf(type),
      topic: undefined,
      checkUsableBy: (user) => this.checkUsableBy(user),
    };
  }

  get parameters(): readonly FilterParameter[] {
    return this.#parameters;
  }

  /** Applies to the samples that arrive from now on. */
  async setParameters(parameters: readonly FilterParameter[]): Promise<void> {
    this.checkUsableBy(this.participant);
    const accepted = checked(this.plan, parameters);
    this.#checkSurplus(accepted);
    await this.change(() => (this.#parameters = accepted));
  }

  #checkSurplus({ length }: readonly FilterParameter[]): void {
    this.participant.session.shared(SurplusParameters).check(this.label, this.expression, length);
  }
}
