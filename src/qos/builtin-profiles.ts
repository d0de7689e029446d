// The profiles that Connext users inherit from, reduced to their standard policies. The rest of them tunes Connext's
// own protocol.
import type { TopicQos, WriterQos } from './policies.js';
import type { Profile } from './xml-profiles.js';

/** The policies of topics, writers and readers, and those of writers alone. Without any, a profile only tunes. */
type Entry = readonly [names: string, qos?: TopicQos, offer?: WriterQos];

const FLOWS = '.LargeData{,.FastFlow,.MediumFlow,.SlowFlow}';

function generic(): Entry[] {
  const strict: TopicQos = {
    reliability: { kind: 'reliable', maxBlockingTime: 5000 },
    history: { kind: 'keepAll' },
  };
  const keepLast: TopicQos = { reliability: { kind: 'reliable' }, history: { kind: 'keepLast', depth: 1 } };
  const bestEffort: TopicQos = {
    reliability: { kind: 'bestEffort' },
    history: { kind: 'keepLast', depth: 100 },
  };
  // Connext's readers request 10 s of the deadline and the lease that its writers offer here. Weft's request
  // neither, so they also match writers that use no profile.
  return [
    ['Baseline Generic.Common', {}],
    ['Generic.BestEffort', bestEffort],
    [
      `Generic.StrictReliable{,.HighThroughput,.LowLatency} Generic.StrictReliable${FLOWS} Generic.AutoTuning`,
      strict,
    ],
    [`Generic.KeepLastReliable Generic.KeepLastReliable${FLOWS}`, keepLast],
    [
      'Generic.KeepLastReliable.TransientLocal Pattern.{Status,AlarmStatus,LastValueCache}',
      { ...keepLast, durability: { kind: 'transientLocal' } },
    ],
    ['Generic.KeepLastReliable.Transient', { ...keepLast, durability: { kind: 'transient' } }],
    ['Generic.KeepLastReliable.Persistent', { ...keepLast, durability: { kind: 'persistent' } }],
    ['Pattern.{PeriodicData,Streaming}', bestEffort, { deadline: 4000 }],
    ['Pattern.ReliableStreaming', { ...keepLast, history: bestEffort.history }],
    ['Pattern.{Event,AlarmEvent}', strict, { liveliness: { leaseDuration: 4000 } }],
    ['Pattern.RPC', { ...strict, reliability: { kind: 'reliable', maxBlockingTime: 10_000 } }],
    [
      'Baseline.{Root,5.0.0,5.1.0,5.2.0,5.3.0,6.0.0,6.1.0,7.0.0,7.1.0} Generic.ConnextMicroCompatibility{,.2.4.3,.2.4.9} Generic.Participant.LargeData{,.Monitoring} Generic.{510TransportCompatibility,OtherDDSVendorCompatibility,MinimalMemoryFootprint,Monitoring.Common,Monitoring2}',
    ],
  ];
}

function snippets(): Entry[] {
  return [
    ['QosPolicy.Reliability.Reliable', { reliability: { kind: 'reliable' } }],
    ['QosPolicy.Reliability.BestEffort', { reliability: { kind: 'bestEffort' } }],
    ['QosPolicy.History.KeepLast_1', { history: { kind: 'keepLast', depth: 1 } }],
    ['QosPolicy.History.KeepAll', { history: { kind: 'keepAll' } }],
    ['QosPolicy.Durability.TransientLocal', { durability: { kind: 'transientLocal' } }],
    ['QosPolicy.Durability.Transient', { durability: { kind: 'transient' } }],
    ['QosPolicy.Durability.Persistent', { durability: { kind: 'persistent' } }],
    ['QosPolicy.{Batching.Enable,PublishMode.Asynchronous}'],
    ['Compatibility.{510Transport.Enable,ConnextMicro.Version243,OtherDDSVendor.Enable}'],
    ['Feature.TopicQuery.Enable', {}, { topicQueryDispatch: { enable: true } }],
    ['Feature.{AutoTuning,Monitoring,Monitoring2}.Enable Feature.FlowController.{52,209,838}Mbps'],
    ['Optimization.ReliabilityProtocol.{Common,HighRate,KeepAll,KeepLast,LargeData,LowLatency}'],
    ['Optimization.Discovery.{Common,Endpoint.Fast,Participant.Compact}'],
    ['Optimization.{DataCache.LargeData.DynamicMemAlloc,Transport.LargeBuffers}'],
    ['Transport.TCP.{LAN,WAN.Symmetric,WAN.Asymmetric}.Client Transport.TCP.WAN.Asymmetric.Server'],
    ['Transport.UDP.{AvoidIPFragmentation,WAN}'],
  ];
}

/** `a{b,c} d` stands for `ab`, `ac` and `d`, as in a shell. */
function namesIn(list: string): string[] {
  return list.split(' ').flatMap((word) => {
    const [start, choices = '', end = ''] = word.split(/[{}]/);
    return choices.split(',').map((choice) => start + choice + end);
  });
}

export function createBuiltinProfiles(): Map<string, Profile> {
  const libraries = {
    BuiltinQosLib: generic(),
    BuiltinQosLibExp: generic(),
    BuiltinQosSnippetLib: snippets(),
  };
  const profiles = new Map<string, Profile>();
  for (const [library, entries] of Object.entries(libraries)) {
    for (const [members, qos, offer] of entries) {
      const sections = (['topic', 'writer', 'reader'] as const).map((kind) => ({
        kind,
        bases: [],
        qos: { ...qos, ...(kind === 'writer' && offer) },
      }));
      for (const name of namesIn(members).map((member) => `${library}::${member}`))
        profiles.set(name, { name, bases: [], sections, isTuning: !qos });
    }
  }
  return profiles;
}

/** Whether a name is in a family that only tunes Connext, which each release adds to. Security must not be dropped. */
export function isVendorTuning(name: string): boolean {
  return /^BuiltinQos(Lib(Exp)?::(Baseline\.|Generic\.(Participant\.|Monitoring|\w+Compatibility))|SnippetLib::(?!.*Security)(Optimization|Compatibility|Transport|Feature|QosPolicy\.(PublishMode|Batching))\.)/.test(
    name,
  );
}
