// From the QoS that a user gives to the complete, checked QoS of an entity.
import { isDeepStrictEqual } from 'node:util';
import { checkChoice } from '../core/checks.js';
import { ddsError } from '../core/errors.js';
import { didYouMean, quote, show } from '../core/text.js';
import type { EndpointQos, EntityKind, PolicyName, QosOf, ResolvedQos } from './policies.js';
import {
  allDefaults,
  deepFreeze,
  GROUP_POLICIES,
  POLICIES,
  policiesOf,
  POLICY_NAMES,
  setField,
  type Draft,
} from './table.js';
import { checkValue } from './values.js';

function isRecord(value: unknown): value is Draft {
  return typeof value === 'object' && value !== null && !(Symbol.iterator in value) && !('then' in value);
}

/** Lays `input`, which is the part of a policy at `path`, over the draft. */
function overlay(draft: Draft, name: PolicyName, path: readonly string[], input: unknown): void {
  const label = [name, ...path].join('.');
  const fields = POLICIES[name].fields.filter((field) => path.every((key, at) => field.path[at] === key));
  const [first] = fields;
  const isKindAlone = first.form === 'kind' && typeof input === 'string';
  if (first.path.length === path.length || isKindAlone) {
    setField(draft, name, first, checkValue(first, input, label));
    return;
  }
  const keys = [...new Set(fields.map((field) => field.path[path.length]))];
  if (!isRecord(input)) {
    const kinds = first.form === 'kind' ? `one of ${first.kinds.map(quote).join(', ')}, or ` : '';
    throw ddsError(
      'invalid-qos',
      `QoS ${label} is ${show(input)}. Use ${kinds}an object with ${keys.join(', ')}.`,
    );
  }
  for (const [key, value] of Object.entries(input)) {
    if (!keys.includes(key)) {
      throw ddsError(
        'invalid-qos',
        `QoS ${label} has no field ${quote(key)}; it has ${keys.join(', ')}.${didYouMean(key, keys)}`,
      );
    }
    if (value !== undefined) overlay(draft, name, [...path, key], value);
  }
}

function refusePolicy(kind: EntityKind, name: string): never {
  const message = Object.hasOwn(POLICIES, name)
    ? `QoS ${name} is not a policy of a ${kind}. Set it on the ${POLICIES[name as PolicyName].entities.join(' or ')}.`
    : `There is no QoS policy ${quote(name)}.${didYouMean(name, POLICY_NAMES) || ` A ${kind} has ${policiesOf(kind).join(', ')}.`}`;
  throw ddsError('invalid-qos', message);
}

/** What a user's QoS sets. A name that is no policy stays, for the caller to refuse. */
function policiesIn(kind: EntityKind, input: unknown): [PolicyName, unknown][] {
  if (!isRecord(input))
    throw ddsError('invalid-qos', `The QoS of a ${kind} is ${show(input)}. Use an object of policies.`);
  const entries = Object.entries(input) as [PolicyName, unknown][];
  return entries.filter(([name, value]) => value !== undefined || !POLICY_NAMES.includes(name));
}

/** DDS 1.4, 2.2.3.12, 2.2.3.18 and 2.2.3.19. */
function checkConsistent(qos: Partial<EndpointQos>): void {
  const atMost = (lowName: string, low: number, highName: string, high: number): void => {
    if (low <= high) return;
    throw ddsError(
      'inconsistent-policy',
      `QoS ${lowName} (${low}) exceeds ${highName} (${high}). Lower the first or raise the second.`,
    );
  };
  const checkHistory = (
    historyName: string,
    history: EndpointQos['history'],
    limitsName: string,
    limits: { maxSamples: number; maxSamplesPerInstance: number },
  ): void => {
    const perInstance = `${limitsName}.maxSamplesPerInstance`;
    // An unlimited number per instance means "as many as maxSamples allows".
    if (limits.maxSamplesPerInstance !== Infinity) {
      atMost(perInstance, limits.maxSamplesPerInstance, `${limitsName}.maxSamples`, limits.maxSamples);
    }
    if (history.kind === 'keepLast')
      atMost(`${historyName}.depth`, history.depth, perInstance, limits.maxSamplesPerInstance);
  };
  const { history, resourceLimits, durabilityService: service } = qos;
  if (history && resourceLimits) checkHistory('history', history, 'resourceLimits', resourceLimits);
  if (service) checkHistory('durabilityService.history', service.history, 'durabilityService', service);
  atMost('timeBasedFilter', qos.timeBasedFilter ?? 0, 'deadline', qos.deadline ?? Infinity);
}

/** Those of the given policies that an entity of this kind holds itself. */
export function pickQos<K extends EntityKind>(kind: K, qos: object): QosOf<K> {
  const entries = policiesOf(kind).map((name) => [name, (qos as Draft)[name]]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined)) as QosOf<K>;
}

/** The defaults of the DDS specification. */
export function defaultQos<K extends EntityKind>(kind: K): ResolvedQos<K> {
  return Object.freeze(pickQos(kind, allDefaults(kind))) as unknown as ResolvedQos<K>;
}

/**
 * `base` with every field that the inputs give replaced, in their order. Only the result must be consistent.
 * The group policies in a writer's or reader's input are checked and left out.
 */
export function resolveQos<K extends EntityKind>(
  kind: K,
  base: ResolvedQos<K>,
  ...inputs: (QosOf<K> | undefined)[]
): ResolvedQos<K> {
  if (inputs.every((input) => input === undefined)) return base;
  const own = policiesOf(kind);
  const group = kind === 'writer' || kind === 'reader' ? GROUP_POLICIES : [];
  const draft: Draft = { ...base };
  for (const input of inputs.filter((given) => given !== undefined)) {
    for (const [name, value] of policiesIn(kind, input)) {
      if (own.includes(name)) overlay(draft, name, [], value);
      else if (group.includes(name)) overlay({}, name, [], value);
      else refusePolicy(kind, name);
    }
  }
  checkConsistent(draft);
  return deepFreeze(draft) as ResolvedQos<K>;
}

/** Whether two QoS mean the same for an entity of this kind. What one leaves out has the specification's default. */
export function qosEquals<K extends EntityKind>(kind: K, left: QosOf<K>, right: QosOf<K>): boolean {
  const kinds = [...new Set(POLICY_NAMES.flatMap((name) => POLICIES[name].entities))];
  checkChoice('The kind of entity', kind, kinds);
  // The built-in topics show an endpoint with the policies of its group and its topic.
  const isEndpoint = kind === 'writer' || kind === 'reader';
  const names: string[] = [...policiesOf(kind), ...(isEndpoint ? [...GROUP_POLICIES, 'topicData'] : [])];
  const complete = (input: unknown): Draft => {
    const draft: Draft = { ...allDefaults(kind) };
    for (const [name, value] of policiesIn(kind, input)) {
      if (!names.includes(name)) refusePolicy(kind, name);
      overlay(draft, name, [], value);
    }
    return draft;
  };
  return isDeepStrictEqual(complete(left), complete(right));
}

/** Refuses a change to a policy that is fixed once its entity is enabled. */
export function checkMutable<K extends EntityKind>(
  kind: K,
  before: ResolvedQos<K>,
  after: ResolvedQos<K>,
): void {
  for (const name of policiesOf(kind)) {
    const [was, now] = [(before as Draft)[name], (after as Draft)[name]];
    if (POLICIES[name].mutable || isDeepStrictEqual(was, now)) continue;
    throw ddsError(
      'immutable-policy',
      `QoS ${name} of an enabled ${kind} cannot change from ${show(was)} to ${show(now)}. Create a new ${kind} instead.`,
    );
  }
}

/** Every policy of an endpoint: the defaults, then each resolved part over them. */
export function endpointQos(kind: 'writer' | 'reader', ...parts: object[]): EndpointQos {
  const qos: Draft = { ...allDefaults(kind) };
  for (const part of parts) {
    for (const name of POLICY_NAMES) qos[name] = (part as Draft)[name] ?? qos[name];
  }
  return Object.freeze(qos) as unknown as EndpointQos;
}
