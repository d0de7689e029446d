// The profiles that Connext users inherit from, reduced to the reliability, history and durability that their
// names stand for. The rest of them tunes Connext's own protocol.
import type { TopicQos } from './policies.js';
import type { Profile } from './xml-profiles.js';

function generic(): Record<string, TopicQos> {
  const strict: TopicQos = {
    reliability: { kind: 'reliable', maxBlockingTime: 5000 },
    history: { kind: 'keepAll' },
  };
  const keepLast: TopicQos = { reliability: { kind: 'reliable' }, history: { kind: 'keepLast', depth: 1 } };
  const bestEffort: TopicQos = {
    reliability: { kind: 'bestEffort' },
    history: { kind: 'keepLast', depth: 100 },
  };
  const lastValue: TopicQos = { ...keepLast, durability: { kind: 'transientLocal' } };
  const profiles: Record<string, TopicQos> = {
    Baseline: {},
    'Generic.Common': {},
    'Generic.BestEffort': bestEffort,
    'Generic.StrictReliable': strict,
    'Generic.StrictReliable.HighThroughput': strict,
    'Generic.StrictReliable.LowLatency': strict,
    'Generic.AutoTuning': strict,
    'Generic.KeepLastReliable': keepLast,
    'Generic.KeepLastReliable.TransientLocal': lastValue,
    'Generic.KeepLastReliable.Transient': { ...keepLast, durability: { kind: 'transient' } },
    'Generic.KeepLastReliable.Persistent': { ...keepLast, durability: { kind: 'persistent' } },
    'Pattern.PeriodicData': bestEffort,
    'Pattern.Streaming': bestEffort,
    'Pattern.ReliableStreaming': { ...keepLast, history: bestEffort.history },
    'Pattern.Event': strict,
    'Pattern.AlarmEvent': strict,
    'Pattern.Status': lastValue,
    'Pattern.AlarmStatus': lastValue,
    'Pattern.LastValueCache': lastValue,
  };
  for (const flow of ['', '.FastFlow', '.MediumFlow', '.SlowFlow']) {
    profiles[`Generic.StrictReliable.LargeData${flow}`] = strict;
    profiles[`Generic.KeepLastReliable.LargeData${flow}`] = keepLast;
  }
  return profiles;
}

function snippets(): Record<string, TopicQos> {
  return {
    'QosPolicy.Reliability.Reliable': { reliability: { kind: 'reliable' } },
    'QosPolicy.Reliability.BestEffort': { reliability: { kind: 'bestEffort' } },
    'QosPolicy.History.KeepLast_1': { history: { kind: 'keepLast', depth: 1 } },
    'QosPolicy.History.KeepAll': { history: { kind: 'keepAll' } },
    'QosPolicy.Durability.TransientLocal': { durability: { kind: 'transientLocal' } },
    'QosPolicy.Durability.Transient': { durability: { kind: 'transient' } },
    'QosPolicy.Durability.Persistent': { durability: { kind: 'persistent' } },
  };
}

export function createBuiltinProfiles(): Map<string, Profile> {
  const libraries = {
    BuiltinQosLib: generic(),
    BuiltinQosLibExp: generic(),
    BuiltinQosSnippetLib: snippets(),
  };
  const profiles = new Map<string, Profile>();
  for (const [library, members] of Object.entries(libraries)) {
    for (const [member, qos] of Object.entries(members)) {
      const name = `${library}::${member}`;
      const sections = (['topic', 'writer', 'reader'] as const).map((kind) => ({ kind, bases: [], qos }));
      profiles.set(name, { name, bases: [], sections });
    }
  }
  return profiles;
}

/** Whether a base name is a built-in that sets no standard policy. Security is not one: it must not be dropped. */
export function isVendorTuning(name: string): boolean {
  return (
    /^BuiltinQosLib(Exp)?::(Baseline\.|Generic\.(Participant\.|Monitoring|MinimalMemoryFootprint$|\w+Compatibility))/.test(
      name,
    ) ||
    /^BuiltinQosSnippetLib::(Optimization|Compatibility|Transport|Feature(?!\.Security)|QosPolicy\.(PublishMode|Batching))\./.test(
      name,
    )
  );
}
