// A reader's filter, built-in or custom, once it is compiled.
import { ddsError, messageOf } from '../../../core/errors.js';
import { quote } from '../../../core/text.js';
import { checkText, refuse } from '../../../core/checks.js';
import type { ContentFilterProperty } from '../../../discovery/data.js';
import {
  compileFilter,
  parameterizeStringMatch,
  wireExpression,
  wireParameters,
  type FilterParameter,
} from '../../../filter/compile.js';
import { MAX_EXPRESSION_LENGTH, MAX_PARAMETER_LENGTH, MAX_PARAMETERS } from '../../../filter/limits.js';
import { checkVerdict, type RegisteredFilter } from './registry.js';
import type { SurplusParameters } from './surplus.js';
import type { EndpointTopic } from '../../infrastructure/endpoints/endpoint-topic.js';

interface Arrived {
  readonly origin: { readonly guid: string };
  readonly timestamp: number;
  readonly seq: number;
}

export interface ActiveFilter {
  readonly expression: string;
  readonly parameters: readonly FilterParameter[];
  /** What is announced. Absent when it is too large, and then writers send everything. */
  readonly property: ContentFilterProperty | undefined;
  /** Whether the application's code sees the sample, which must then not view shared memory. */
  readonly custom: boolean;
  test(sample: unknown, arrival: Arrived, reader: { lose(count: number): void }): boolean;
  finalize(): void;
}

export interface FilterSetup {
  readonly name: string;
  readonly topic: EndpointTopic;
  readonly className: string;
  readonly custom: RegisteredFilter | undefined;
  readonly surplus: SurplusParameters;
}

/** A peer does not discover a reader whose announcement is beyond its limits. These fit the defaults. */
const MAX_ANNOUNCED_STRING = 4096;
const MAX_ANNOUNCED_BYTES = 32_768;

function announce(
  { name, topic, className }: FilterSetup,
  expression: string,
  parameters: string[],
): ContentFilterProperty | undefined {
  const texts = [expression, ...parameters];
  const sizes = texts.map((text) => Buffer.byteLength(text));
  const fits =
    Math.max(...sizes) <= MAX_ANNOUNCED_STRING && sizes.reduce((a, b) => a + b) <= MAX_ANNOUNCED_BYTES;
  // A string on the wire is UTF-8 and ends at a NUL, so a peer would read another filter.
  if (!fits || texts.some((text) => /\0|\p{Surrogate}/u.test(text))) return undefined;
  return { topicName: name, relatedTopicName: topic.name, className, expression, parameters };
}

function compileBuiltin(setup: FilterSetup, text: string, given: readonly FilterParameter[]): ActiveFilter {
  const { className, topic } = setup;
  const { type } = topic;
  const { expression, parameters } =
    className === 'DDSSTRINGMATCH'
      ? parameterizeStringMatch(text, given)
      : { expression: text, parameters: given };
  const test = compileFilter(type, expression, parameters, className);
  setup.surplus.check(`Topic ${quote(setup.name)}`, text, given.length);
  const property = announce(
    setup,
    wireExpression(type, expression, parameters),
    wireParameters(type, expression, parameters),
  );
  return {
    expression,
    parameters: Object.freeze([...parameters]),
    property,
    custom: false,
    test,
    finalize() {},
  };
}

function textOf(parameter: FilterParameter, index: number): string {
  const isText = !['number', 'bigint', 'boolean'].includes(typeof parameter);
  return isText
    ? checkText(`The parameter %${index}`, parameter, 0, MAX_PARAMETER_LENGTH)
    : String(parameter);
}

function compileCustom(
  setup: FilterSetup,
  custom: RegisteredFilter,
  expression: string,
  given: readonly FilterParameter[],
): ActiveFilter {
  checkText("A filter's expression", expression, 0, MAX_EXPRESSION_LENGTH);
  if (given.length > MAX_PARAMETERS)
    refuse('The number of parameters', given.length, `at most ${MAX_PARAMETERS}`);
  const texts = Array.from(given, textOf);
  const { filter } = custom;
  const { name: topicName, typeName, type } = setup.topic;
  const report = custom.reporter(`Topic ${quote(setup.name)}`);
  let compiled: unknown;
  try {
    compiled = filter.compile({ expression, parameters: [...texts], topicName, typeName, type });
  } catch (cause) {
    const message = `The filter ${quote(custom.name)} refuses the expression ${quote(expression)}: ${messageOf(cause)}`;
    throw ddsError('filter-refused', message, { cause });
  }
  return {
    expression,
    parameters: Object.freeze([...given]),
    property: announce(setup, expression, texts),
    custom: true,
    test(sample, { timestamp, origin, seq }, reader) {
      const info = { sourceTimestamp: timestamp, publicationHandle: origin.guid, sequenceNumber: seq };
      try {
        return checkVerdict(filter.evaluate(compiled, sample, info));
      } catch (error) {
        report('evaluate', error, 'Each such sample is dropped, and counts as lost.');
        reader.lose(1);
        return false;
      }
    },
    finalize() {
      try {
        filter.finalize?.(compiled);
      } catch (error) {
        report('finalize', error);
      }
    },
  };
}

export function activate(
  setup: FilterSetup,
  expression: string,
  parameters: readonly FilterParameter[],
): ActiveFilter {
  if (!Array.isArray(parameters)) refuse("A filter's parameters", parameters, 'an array');
  return setup.custom
    ? compileCustom(setup, setup.custom, expression, parameters)
    : compileBuiltin(setup, expression, parameters);
}
