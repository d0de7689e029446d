// Whether what a writer offers satisfies what a reader requests (DDS 1.4, 2.2.3).
import { compileGlob } from '../core/glob.js';
import type { EndpointQos, PolicyName } from './policies.js';
import { getField, nanoseconds, POLICIES, POLICY_NAMES, type Field, type Rule } from './table.js';

/** A policy that keeps a writer and a reader apart, in words. */
export interface Incompatibility {
  policy: PolicyName;
  policyId: number;
  offered: string;
  requested: string;
  /** A sentence. */
  remedy: string;
}

function rank(field: Field, value: unknown): number {
  if (field.form === 'kind') return field.kinds.indexOf(value as string);
  return field.form === 'duration' ? nanoseconds(value as number) : Number(value);
}

function satisfies(rule: Rule, field: Field, offered: unknown, requested: unknown): boolean {
  switch (rule) {
    case 'equal':
      return offered === requested;
    case 'atLeast':
      return rank(field, offered) >= rank(field, requested);
    case 'atMost':
      return rank(field, offered) <= rank(field, requested);
    case 'accepted': {
      const [used, accepted] = [(offered as string[]).at(0), requested as string[]];
      return used === undefined || accepted.length === 0 || accepted.includes(used);
    }
  }
}

function describe(field: Field, value: unknown): string {
  const text = Array.isArray(value) ? value.join(' or ') : String(value);
  const unit = field.form === 'duration' && value !== Infinity ? ' ms' : '';
  const [key = 'kind'] = field.path;
  return key === 'kind' ? text + unit : `${key} ${text}${unit}`;
}

/** One entry for each policy in which the writer offers less than the reader requests. */
export function incompatibilities(writer: EndpointQos, reader: EndpointQos): Incompatibility[] {
  const found: Incompatibility[] = [];
  for (const policy of POLICY_NAMES) {
    const { id, fields, rules = [] } = POLICIES[policy];
    const offers: string[] = [];
    const requests: string[] = [];
    rules.forEach((rule, at) => {
      const field = fields[at];
      const [offer, request] = [getField(writer, policy, field), getField(reader, policy, field)];
      if (satisfies(rule, field, offer, request)) return;
      offers.push(describe(field, rule === 'accepted' ? (offer as string[])[0] : offer));
      requests.push(describe(field, request));
    });
    if (offers.length === 0) continue;
    const [offered, requested] = [offers.join(' and '), requests.join(' and ')];
    const remedy =
      policy === 'reliability'
        ? `Make the writer ${requested} or the reader ${offered}.`
        : `Set the writer's ${policy} to ${requested}, or the reader's to ${offered}.`;
    found.push({ policy, policyId: id, offered, requested, remedy });
  }
  return found;
}

function someNameFits(patterns: readonly string[], names: readonly string[]): boolean {
  // Two wildcards never match (2.2.3.13). Brackets alone may be literal, as they are in Cyclone DDS.
  const plain = names.filter((name) => !/[*?]/.test(name));
  return patterns.some((pattern) => plain.includes(pattern) || plain.some(compileGlob(pattern)));
}

/** Whether two lists share a partition. An empty list is the partition `''`. */
export function partitionsMatch(a: readonly string[], b: readonly string[]): boolean {
  const [left, right] = [a.length ? a : [''], b.length ? b : ['']];
  return someNameFits(left, right) || someNameFits(right, left);
}
