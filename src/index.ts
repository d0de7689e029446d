/// <reference types="node" preserve="true" />
// The public API. Whatever is listed here is kept for good; everything else is private.
import './services/durability/index.js';

export { DdsError, type DdsErrorCode, type DdsErrorReason } from './core/errors.js';

export { t } from './types/builders.js';
export { builtinTypes } from './types/builtin.js';
export type { Infer, InferInput, InferKey } from './types/infer.js';
export type { JsonInput, JsonValue } from './types/json-value.js';
export type { Extensibility, Type } from './types/model.js';
export { typeSupport, type SerializeOptions, type TypeSupport } from './cdr/type-support.js';
export { DynamicData } from './xtypes/dynamic-data.js';
export { TypeCode, type TypeCodeMember } from './xtypes/type-code.js';
export { generateTypeScript } from './idl/generate-typescript.js';
export { loadIdl, loadXmlTypes, type IdlOptions } from './idl/load.js';

export type {
  ParticipantQos,
  PublisherQos,
  ReaderQos,
  ResolvedQos,
  SubscriberQos,
  TopicQos,
  WriterQos,
} from './qos/policies.js';
export { presets } from './qos/presets.js';
export { qosEquals } from './qos/resolve.js';
export {
  builtinProfiles,
  loadQosProfiles,
  parseQosProfiles,
  type QosFileOptions,
  type QosProfiles,
} from './qos/profiles.js';
export type { FilterParameter } from './filter/compile.js';

export type { RemoteParticipant } from './discovery/asserted.js';
export type { DiscoveryOptions } from './discovery/options.js';
export { loadStaticDiscovery } from './discovery/static-file.js';
export type { Transport } from './transport/link.js';
export type { PluginModule } from './actors/plugins/options.js';
export type { DiscoveryHooks, DiscoveryHost } from './actors/plugins/protocol.js';
export { domainsInUse } from './transport/domains-in-use.js';
export { udpLogSink } from './transport/udp-log-sink.js';

export { createParticipant, ParticipantFactory, type DiscoveryPlugin } from './dcps/domain/factory.js';
export type { LogEntry, ParticipantOptions } from './dcps/infrastructure/participant-options.js';
export type { GroupOptions, Participant } from './dcps/domain/participant.js';
export type { Counters, Diagnosis, TopicDiagnosis } from './dcps/diagnostics/diagnosis.js';
export type { DroppedSamples } from './dcps/subscription/cache/drops.js';
export type { DiagnosticsChannels } from './dcps/infrastructure/diagnostics-channels.js';
export {
  createReadStream,
  createWriteStream,
  type ReadStream,
  type StreamOptions,
  type WriteStream,
} from './services/streams.js';
export type { CloseOptions, CloseReport } from './dcps/infrastructure/closing.js';
export type { TopicDescription } from './dcps/topic/topic-description.js';
export type { Topic, TopicOptions } from './dcps/topic/topic.js';
export type { ContentFilteredTopic, ContentFilteredTopicOptions } from './dcps/topic/filtered-topic.js';
export type {
  ContentFilter,
  FilterRequest,
  FilterSampleInfo,
  WriterContentFilter,
} from './dcps/topic/filtering/content-filter.js';
export type { SampleHandler } from './services/processing/handler.js';
export {
  createSampleProcessor,
  type ProcessingFailure,
  type SampleProcessor,
  type SampleProcessorOptions,
} from './services/processing/sample-processor.js';
export { serializedType, type SerializedData } from './dcps/topic/serialized-type.js';
export type { SampleIdentity } from './dcps/infrastructure/serialized.js';
export type { MultiTopic } from './dcps/topic/multi-topic.js';
export type { Publisher } from './dcps/publication/publisher.js';
export type { Subscriber } from './dcps/subscription/subscriber.js';
export type { EndpointOptions, WriterOptions } from './dcps/infrastructure/endpoints/options.js';
export type { WriteOptions } from './dcps/publication/write-options.js';
export type { SampleHeaders } from './rtps/messages/headers.js';
export type { Writer } from './dcps/publication/writer.js';
export type { WriterLoan } from './dcps/publication/writer-loan.js';
export type { Reader } from './dcps/subscription/reader.js';
export type { PatternReader, PatternReaderOptions, PatternSample } from './dcps/patterns/pattern-sample.js';
export type { HistoryWaitOptions } from './dcps/subscription/history-wait.js';
export type { SyncWaitOptions } from './dcps/subscription/data-waits.js';
export type { LoanedSamples } from './dcps/subscription/loaned-samples.js';
export type {
  InstanceState,
  Sample,
  SampleInfo,
  SampleState,
  ViewState,
} from './dcps/subscription/sample.js';
export type {
  TopicQuery,
  TopicQueryDiagnosis,
  TopicQueryOptions,
  TopicQueryReport,
} from './dcps/subscription/topic-query.js';
export type { TopicQueryBuiltinTopicData } from './dcps/infrastructure/endpoints/query-request.js';
export type { StateSelector } from './dcps/subscription/selection.js';
export type { Selector } from './dcps/subscription/selector.js';
export type { QueryCondition, ReadCondition } from './dcps/subscription/read-condition.js';
export {
  GuardCondition,
  WaitSet,
  type Condition,
  type StatusCondition,
} from './dcps/infrastructure/conditions.js';
export type { InstanceHandle, Statuses, StatusName } from './dcps/infrastructure/statuses.js';
export type { WaitOptions } from './dcps/infrastructure/waiting.js';
export type {
  DiscoveredLocator,
  ParticipantBuiltinTopicData,
  PublicationBuiltinTopicData,
  SubscriptionBuiltinTopicData,
  TopicBuiltinTopicData,
} from './dcps/infrastructure/endpoints/discovered.js';
export type { SecurityProblem } from './discovery/secured.js';
export type { SecurityOptions } from './security/options.js';
