// What a participant can say about itself: whom it matches and why not, and what it has counted.
import type { TrafficCounters } from '../../actors/protocols.js';
import type { SecurityProblem } from '../../discovery/secured.js';
import type { DroppedSamples } from '../subscription/cache/drops.js';
import type { Session } from '../infrastructure/session.js';
import type { Writer } from '../publication/writer.js';
import type { TopicQueryDiagnosis } from '../subscription/topic-query.js';
import type { Reader } from '../subscription/reader.js';

/** The report of `participant.diagnose()`. */
export interface Diagnosis {
  domainId: number;
  domainTag: string;
  scope: 'host' | 'lan';
  /** Where it looks for peers: each address with its ports, and each host in `peers` that it cannot reach. */
  announcesTo: string[];
  guidPrefix: string;
  /** Why this participant shares memory with nobody, if that is so. */
  whyNoSharedMemory: string | undefined;
  peers: {
    guidPrefix: string;
    name: string | undefined;
    vendor: string;
    addresses: string[];
    whyNoSharedMemory: string | undefined;
  }[];
  /** The participants that were heard, but that DDS Security keeps apart from this one. */
  securityProblems: SecurityProblem[];
  endpoints: {
    guid: string;
    kind: 'writer' | 'reader';
    topicName: string;
    typeName: string;
    /** For a match over UDP, `reason` says why it is not in shared memory. */
    matches: { guid: string; transport: 'sharedMemory' | 'udp'; reason?: string }[];
    nearMisses: {
      guid: string;
      topicName: string;
      cause: 'topic' | 'partition' | 'type' | 'qos' | 'ignored' | 'security' | 'pending';
      reason: string;
    }[];
    /** Only for a reader that has topic queries. */
    topicQueries?: TopicQueryDiagnosis[];
  }[];
}

/** The report of `participant.diagnoseTopic()`. */
export interface TopicDiagnosis {
  /** Each writer with each reader, by GUID, up to 1024 pairs. A pair without obstacles is compatible. */
  pairs: {
    writer: string;
    reader: string;
    obstacles: Pick<Diagnosis['endpoints'][number]['nearMisses'][number], 'cause' | 'reason'>[];
  }[];
  /** Topics in use whose names differ by a slip, or by ROS's `rt/`. */
  similarTopics: string[];
}

/** Counts of datagrams. */
export interface DatagramCounters {
  datagramsSent: number;
  datagramsReceived: number;
  bytesSent: number;
  bytesReceived: number;
  /** Samples and fragments that were sent again. */
  repaired: number;
  /** Samples, fragments and datagrams that met a limit. */
  dropped: number;
  /** Datagrams that break the RTPS format. */
  malformed: number;
  checksumFailures: number;
  /** Datagrams that the scope kept in or out, and those of which DDS Security dropped any part. */
  refused: number;
  sendErrors: number;
}

/** The result of `participant.counters()`. All counts run from the creation of the entity. */
export interface Counters {
  /** The traffic of samples. Those in shared memory cause none. */
  userData: DatagramCounters;
  discovery: DatagramCounters;
  /** `ringFill` is the share of the ring, from 0 to 1, that the slowest reader has yet to read. */
  writers: { guid: string; topicName: string; sent: number; waiting: number; ringFill: number }[];
  readers: {
    guid: string;
    topicName: string;
    received: number;
    cached: number;
    lost: number;
    rejected: number;
    dropped: DroppedSamples;
  }[];
}

/** @internal */
export async function diagnose(session: Session, readers: Reader[]): Promise<Diagnosis> {
  const { whyNoSharedMemory, config } = session;
  const { endpoints, ...report } = await session.call('report');
  const queries = new Map(readers.map(({ guid, feed }) => [guid, feed?.diagnoseQueries?.()]));
  return {
    domainId: config.domain.domainId,
    domainTag: config.discovery.domainTag,
    scope: config.network.scope,
    guidPrefix: config.prefix,
    whyNoSharedMemory,
    ...report,
    endpoints: endpoints.map((endpoint) => {
      const topicQueries = queries.get(endpoint.guid);
      return topicQueries ? { ...endpoint, topicQueries } : endpoint;
    }),
  };
}

function total(parts: TrafficCounters[]): DatagramCounters {
  const sum = (...names: (keyof TrafficCounters)[]): number =>
    parts.flatMap((part) => names.map((name) => part[name])).reduce((a, b) => a + b, 0);
  return {
    datagramsSent: sum('datagramsSent'),
    datagramsReceived: sum('datagramsReceived'),
    bytesSent: sum('bytesSent'),
    bytesReceived: sum('bytesReceived'),
    repaired: sum('repaired'),
    dropped: sum('dropped', 'overflowed'),
    malformed: sum('malformed'),
    checksumFailures: sum('checksumFailures'),
    refused: sum('refused', 'rejected'),
    sendErrors: sum('sendErrors'),
  };
}

/** @internal */
export async function count(session: Session, writers: Writer[], readers: Reader[]): Promise<Counters> {
  const { discovery, dataTransports } = await session.traffic();
  const working = ({ enabled, failure }: { enabled: boolean; failure: unknown }): boolean =>
    enabled && !failure;
  return {
    userData: total(dataTransports),
    discovery: total([discovery]),
    writers: writers
      .filter(working)
      .map((writer) => ({ guid: writer.guid, topicName: writer.topic.name, ...writer.counters() })),
    readers: readers.filter(working).map((reader) => ({
      guid: reader.guid,
      topicName: reader.topic.name,
      // First, for it takes in what has arrived.
      dropped: reader.dropped(),
      received: reader.cache.received,
      cached: reader.cache.size,
      lost: reader.statuses.totals('sampleLost').totalCount,
      rejected: reader.statuses.totals('sampleRejected').totalCount,
    })),
  };
}
