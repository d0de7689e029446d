// The one table of policies. Defaults, checks, mutability, matching, the wire form and XML all read it.
import type { EndpointQos, EntityKind, PolicyName } from './policies.js';

interface FieldBase {
  /** Where the value is in its policy; empty when the policy is the value. */
  readonly path: readonly string[];
  readonly initial: unknown;
  /** Its DDS-XML element; absent for Weft's own fields, which are not on the wire either. */
  readonly xml?: string;
}

export interface KindField extends FieldBase {
  readonly form: 'kind';
  /** In wire order, which is also from weakest to strongest. */
  readonly kinds: readonly string[];
  /** What follows the kind in its DDS-XML constant. */
  readonly suffix: string;
  /** The wire value of the first kind, when it is not 0. */
  readonly firstValue?: number;
  /** 16 bits on the wire, not 32. */
  readonly short?: boolean;
}

interface ValueField extends FieldBase {
  readonly form:
    'duration' | 'limit' | 'depth' | 'integer' | 'boolean' | 'bytes' | 'names' | 'representations';
}

/** One value in a policy. */
export type Field = KindField | ValueField;

/** How the value that a writer offers must compare with what a reader requests. */
export type Rule = 'atLeast' | 'atMost' | 'equal' | 'accepted';

export interface Policy {
  /** QosPolicyId_t. */
  readonly id: number;
  /** The RTPS parameter id; absent when the policy is not announced. */
  readonly pid?: number;
  readonly entities: readonly EntityKind[];
  readonly mutable?: boolean;
  /** In wire order. */
  readonly fields: readonly Field[];
  /** A rule for each of the leading fields that take part in matching. */
  readonly rules?: readonly Rule[];
}

/** `maxSamples` as `max_samples`. */
export function snakeCase(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

function value(form: ValueField['form'], initial: unknown, xml: string, ...path: string[]): ValueField {
  return { form, initial, xml, path };
}

function kind(suffix: string, kinds: string[], more?: Partial<KindField>): KindField {
  return { form: 'kind', path: ['kind'], xml: 'kind', initial: kinds[0], kinds, suffix, ...more };
}

const DATA: EntityKind[] = ['topic', 'writer', 'reader'];
const SENDING: EntityKind[] = ['topic', 'writer'];
const GROUP: EntityKind[] = ['publisher', 'subscriber'];

const BYTES = [value('bytes', new Uint8Array(0), 'value')];
const HISTORY_KIND = kind('_HISTORY_QOS', ['keepLast', 'keepAll']);
const SAMPLE_LIMITS = [
  value('limit', Infinity, 'max_samples', 'maxSamples'),
  value('limit', Infinity, 'max_instances', 'maxInstances'),
  value('limit', Infinity, 'max_samples_per_instance', 'maxSamplesPerInstance'),
];

export const POLICIES: Readonly<Record<PolicyName, Policy>> = {
  userData: { id: 1, pid: 0x2c, entities: ['participant', 'writer', 'reader'], mutable: true, fields: BYTES },
  durability: {
    id: 2,
    pid: 0x1d,
    entities: DATA,
    fields: [kind('_DURABILITY_QOS', ['volatile', 'transientLocal', 'transient', 'persistent'])],
    rules: ['atLeast'],
  },
  presentation: {
    id: 3,
    pid: 0x21,
    entities: GROUP,
    fields: [
      kind('_PRESENTATION_QOS', ['instance', 'topic', 'group'], {
        path: ['accessScope'],
        xml: 'access_scope',
      }),
      value('boolean', false, 'coherent_access', 'coherentAccess'),
      value('boolean', false, 'ordered_access', 'orderedAccess'),
    ],
    rules: ['atLeast', 'atLeast', 'atLeast'],
  },
  deadline: {
    id: 4,
    pid: 0x23,
    entities: DATA,
    mutable: true,
    fields: [value('duration', Infinity, 'period')],
    rules: ['atMost'],
  },
  latencyBudget: {
    id: 5,
    pid: 0x27,
    entities: DATA,
    mutable: true,
    fields: [value('duration', 0, 'duration')],
    rules: ['atMost'],
  },
  ownership: {
    id: 6,
    pid: 0x1f,
    entities: DATA,
    fields: [kind('_OWNERSHIP_QOS', ['shared', 'exclusive'])],
    rules: ['equal'],
  },
  ownershipStrength: {
    id: 7,
    pid: 0x06,
    entities: ['writer'],
    mutable: true,
    fields: [value('integer', 0, 'value')],
  },
  liveliness: {
    id: 8,
    pid: 0x1b,
    entities: DATA,
    fields: [
      kind('_LIVELINESS_QOS', ['automatic', 'manualByParticipant', 'manualByTopic']),
      value('duration', Infinity, 'lease_duration', 'leaseDuration'),
    ],
    rules: ['atLeast', 'atMost'],
  },
  timeBasedFilter: {
    id: 9,
    pid: 0x04,
    entities: ['reader'],
    mutable: true,
    fields: [value('duration', 0, 'minimum_separation')],
  },
  partition: { id: 10, pid: 0x29, entities: GROUP, mutable: true, fields: [value('names', [], 'name')] },
  reliability: {
    id: 11,
    pid: 0x1a,
    entities: DATA,
    fields: [
      kind('_RELIABILITY_QOS', ['bestEffort', 'reliable'], { firstValue: 1 }),
      value('duration', 100, 'max_blocking_time', 'maxBlockingTime'),
    ],
    rules: ['atLeast'],
  },
  destinationOrder: {
    id: 12,
    pid: 0x25,
    entities: DATA,
    fields: [kind('_DESTINATIONORDER_QOS', ['byReceptionTimestamp', 'bySourceTimestamp'])],
    rules: ['atLeast'],
  },
  history: { id: 13, pid: 0x40, entities: DATA, fields: [HISTORY_KIND, value('depth', 1, 'depth', 'depth')] },
  resourceLimits: {
    id: 14,
    pid: 0x41,
    entities: DATA,
    fields: [...SAMPLE_LIMITS, { form: 'limit', initial: Infinity, path: ['maxBytes'] }],
  },
  entityFactory: {
    id: 15,
    entities: ['participant', ...GROUP],
    mutable: true,
    fields: [value('boolean', true, 'autoenable_created_entities', 'autoenableCreatedEntities')],
  },
  writerDataLifecycle: {
    id: 16,
    entities: ['writer'],
    mutable: true,
    fields: [
      value('boolean', true, 'autodispose_unregistered_instances', 'autodisposeUnregisteredInstances'),
    ],
  },
  readerDataLifecycle: {
    id: 17,
    entities: ['reader'],
    mutable: true,
    fields: [
      value('duration', Infinity, 'autopurge_nowriter_samples_delay', 'autopurgeNoWriterSamplesDelay'),
      value('duration', Infinity, 'autopurge_disposed_samples_delay', 'autopurgeDisposedSamplesDelay'),
    ],
  },
  topicData: { id: 18, pid: 0x2e, entities: ['topic'], mutable: true, fields: BYTES },
  groupData: { id: 19, pid: 0x2d, entities: GROUP, mutable: true, fields: BYTES },
  transportPriority: {
    id: 20,
    pid: 0x49,
    entities: SENDING,
    mutable: true,
    fields: [value('integer', 0, 'value')],
  },
  lifespan: {
    id: 21,
    pid: 0x2b,
    entities: SENDING,
    mutable: true,
    fields: [value('duration', Infinity, 'duration')],
  },
  durabilityService: {
    id: 22,
    pid: 0x1e,
    entities: SENDING,
    fields: [
      value('duration', 0, 'service_cleanup_delay', 'cleanupDelay'),
      { ...HISTORY_KIND, path: ['history', 'kind'], xml: 'history_kind' },
      value('depth', 1, 'history_depth', 'history', 'depth'),
      ...SAMPLE_LIMITS,
    ],
  },
  dataRepresentation: {
    id: 23,
    pid: 0x73,
    entities: DATA,
    fields: [value('representations', [], 'value')],
    rules: ['accepted'],
  },
  typeConsistency: {
    id: 24,
    pid: 0x74,
    entities: ['reader'],
    fields: [
      kind('', ['disallowTypeCoercion', 'allowTypeCoercion'], { initial: 'allowTypeCoercion', short: true }),
      value('boolean', true, 'ignore_sequence_bounds', 'ignoreSequenceBounds'),
      value('boolean', true, 'ignore_string_bounds', 'ignoreStringBounds'),
      value('boolean', false, 'ignore_member_names', 'ignoreMemberNames'),
      value('boolean', false, 'prevent_type_widening', 'preventTypeWidening'),
      value('boolean', false, 'force_type_validation', 'forceTypeValidation'),
    ],
  },
  // Connext's policy, with its XML. It has no standard id.
  topicQueryDispatch: {
    id: 0x8001,
    entities: ['writer'],
    mutable: true,
    fields: [
      value('boolean', true, 'enable', 'enable'),
      value('duration', 1000, 'publication_period', 'publicationPeriod'),
      value('limit', 100_000, 'samples_per_period', 'samplesPerPeriod'),
      { form: 'limit', initial: 16, path: ['maxQueries'] },
    ],
  },
};

export const POLICY_NAMES = Object.keys(POLICIES) as readonly PolicyName[];

/** The publisher's and subscriber's policies that their writers and readers take and announce. */
export const GROUP_POLICIES: readonly PolicyName[] = ['presentation', 'partition', 'groupData'];

/** The policies that an entity of this kind holds itself. */
export function policiesOf(entity: EntityKind): PolicyName[] {
  return POLICY_NAMES.filter((name) => POLICIES[name].entities.includes(entity));
}

/** Policies by name, whole or in part, as code that walks the table sees them. */
export type Draft = Record<string, unknown>;

export function getField(qos: object, name: PolicyName, field: Field): unknown {
  return field.path.reduce((holder, key) => (holder as Draft | undefined)?.[key], (qos as Draft)[name]);
}

/** Copies the objects on the way to the field, so a draft may share its other parts with a frozen QoS. */
export function setField(qos: Draft, name: PolicyName, field: Field, fieldValue: unknown): void {
  const replaced = (holder: unknown, [key, ...rest]: readonly string[]): unknown =>
    key === undefined
      ? fieldValue
      : { ...(holder as Draft), [key]: replaced((holder as Draft | undefined)?.[key], rest) };
  qos[name] = replaced(qos[name], field.path);
}

/** Freezes all but byte arrays, which cannot be frozen. */
export function deepFreeze<T>(data: T): T {
  if (typeof data !== 'object' || data === null || data instanceof Uint8Array) return data;
  Object.values(data).forEach(deepFreeze);
  return Object.freeze(data);
}

/** Durations are compared at the wire's precision, so that both ends of a match reach the same verdict. */
export function nanoseconds(milliseconds: number): number {
  return Math.round(milliseconds * 1e6);
}

const defaults: { writer?: EndpointQos; other?: EndpointQos } = {};

/** The default of every policy. Only reliability depends on the kind of entity. */
export function allDefaults(entity: EntityKind): EndpointQos {
  const build = (): EndpointQos => {
    const qos: Draft = {};
    for (const name of POLICY_NAMES) {
      for (const field of POLICIES[name].fields) setField(qos, name, field, field.initial);
    }
    if (entity === 'writer') setField(qos, 'reliability', POLICIES.reliability.fields[0], 'reliable');
    return deepFreeze(qos) as unknown as EndpointQos;
  };
  return (defaults[entity === 'writer' ? 'writer' : 'other'] ??= build());
}
