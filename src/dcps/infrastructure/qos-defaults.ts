// Where the QoS of a new entity comes from.
import { checkOptions } from '../../core/checks.js';
import { ddsError } from '../../core/errors.js';
import type { EntityKind, QosOf, ResolvedQos } from '../../qos/policies.js';
import { defaultQos, resolveQos } from '../../qos/resolve.js';
import { POLICY_NAMES } from '../../qos/table.js';
import type { Settings } from './participant-options.js';
import { profileQos } from './profiles.js';

export interface QosRequest<K extends EntityKind> {
  qos?: QosOf<K>;
  profile?: string;
  /** Chooses among a profile's topic filters. */
  topicName?: string;
  /** What an endpoint has from its topic. */
  inherited?: QosOf<K>;
}

/** The options of an entity, which a preset or a policy is easily mistaken for. */
export function checkEntityOptions(owner: string, options: unknown, names: readonly string[]): void {
  const policy = POLICY_NAMES.find((name) => Object.hasOwn(Object(options), name));
  if (policy)
    throw ddsError(
      'unknown-option',
      `${owner} got the QoS policy "${policy}" as an option. Put policies and presets under qos, as in { qos: { ${policy}: … } }.`,
    );
  checkOptions(owner, options, names);
}

/** The default QoS that an owner has for its entities of one kind. */
export class QosDefaults<K extends EntityKind> {
  readonly #kind: K;
  #given: QosOf<K> | undefined;

  constructor(kind: K) {
    this.#kind = kind;
  }

  /** Without `qos`, the specification's defaults apply again. */
  set(qos: QosOf<K> | undefined): void {
    resolveQos(this.#kind, defaultQos(this.#kind), qos);
    this.#given = structuredClone(qos);
  }

  /** What lies over the specification's defaults, lowest first. A named profile replaces all defaults. */
  layers(settings: Pick<Settings, 'profiles'>, request: QosRequest<K>): (QosOf<K> | undefined)[] {
    const { qos, profile, topicName, inherited } = request;
    const fromProfile = profileQos({ settings }, this.#kind, profile, topicName);
    return profile === undefined ? [fromProfile, this.#given, inherited, qos] : [inherited, fromProfile, qos];
  }

  resolve(settings: Pick<Settings, 'profiles'>, request: QosRequest<K> = {}): ResolvedQos<K> {
    return resolveQos(this.#kind, defaultQos(this.#kind), ...this.layers(settings, request));
  }
}
