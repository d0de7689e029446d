import { ddsError } from '../../core/errors.js';
import { show } from '../../core/text.js';
import type { EntityKind, QosOf } from '../../qos/policies.js';
import type { Settings } from './participant-options.js';

/** The policies that a named profile sets or, without a name, those of the default profile. */
export function profileQos<K extends EntityKind>(
  { settings: { profiles } }: { settings: Pick<Settings, 'profiles'> },
  kind: K,
  name: string | undefined,
  topic?: string,
  withGroup = false,
): QosOf<K> {
  if (name === undefined && profiles?.defaultProfile === undefined && !profiles?.hasDefaults)
    return {} as QosOf<K>;
  if (profiles) return profiles.qos(kind, name, { topic, withGroup });
  throw ddsError(
    'not-configured',
    `The ${kind} names the profile ${show(name)}, but the participant has no profiles. Pass loadQosProfiles(path) or builtinProfiles() as its profiles option.`,
  );
}
