// The readers of DDS's four built-in topics (DDS 1.4, 2.2.5), and of Weft's for topic queries.
// They are fed by discovery, on this thread.
import { ddsError } from '../../core/errors.js';
import { refuse } from '../../core/checks.js';
import { belongsToQuery, type EndpointData } from '../../discovery/data.js';
import { presets } from '../../qos/presets.js';
import { defaultQos, resolveQos } from '../../qos/resolve.js';
import { wallClock } from '../../core/clock.js';
import { isEndpoint, type Directory, type Discovered } from './directory.js';
import {
  participantView,
  publicationView,
  subscriptionView,
  topicView,
  withTypeCode,
  type ParticipantBuiltinTopicData,
  type PublicationBuiltinTopicData,
  type SubscriptionBuiltinTopicData,
  type TopicBuiltinTopicData,
} from '../infrastructure/endpoints/discovered.js';
import { requestOf, type TopicQueryBuiltinTopicData } from '../infrastructure/endpoints/query-request.js';
import { Reader } from '../subscription/reader.js';
import { Subscriber } from '../subscription/subscriber.js';
import type { TopicDescription } from '../topic/topic-description.js';
import type { Shape } from '../topic/shape.js';
import type { Feed } from '../subscription/feeds/feed.js';
import type { ReaderCore } from '../subscription/reader-core.js';
import { Origin } from '../subscription/cache/entries.js';
import type { Session } from '../infrastructure/session.js';
import type { Family } from '../infrastructure/family.js';

/** The samples of each built-in topic. */
export interface BuiltinTopics {
  DCPSParticipant: ParticipantBuiltinTopicData;
  DCPSTopic: TopicBuiltinTopicData;
  DCPSPublication: PublicationBuiltinTopicData;
  DCPSSubscription: SubscriptionBuiltinTopicData;
  DCPSTopicQuery: TopicQueryBuiltinTopicData;
}

type Keyed = { key: string };

const VIEWS: Record<keyof BuiltinTopics, (data: Discovered, session: Session) => Keyed | false> = {
  DCPSParticipant: (data) => !isEndpoint(data) && participantView(data),
  DCPSTopicQuery: (data) => (isEndpoint(data) && requestOf(data)) || false,
  DCPSTopic: (data) => isEndpoint(data) && topicView(data),
  DCPSPublication: (data, session) =>
    isEndpoint(data) && data.kind === 'writer' && publicationView(data, session),
  DCPSSubscription: (data, session) =>
    isEndpoint(data) && data.kind === 'reader' && subscriptionView(data, session),
};

/** The whole last sample serves as the key, so that the notice of a departure says who left. */
function shapeOf(session: Session): Shape {
  const copy = (sample: unknown): unknown =>
    Object.hasOwn(sample as Keyed, 'typeCode')
      ? withTypeCode(structuredClone(sample as PublicationBuiltinTopicData), session)
      : structuredClone(sample);
  return {
    type: undefined,
    instanceKey: (sample) => (sample as Keyed).key,
    keyOf: copy,
    checkKey: (key) =>
      void (typeof (key as Keyed)?.key === 'string' || refuse('The key', key, 'an object with a key')),
    copy,
    blank: copy,
  };
}

class BuiltinFeed implements Feed {
  readonly pending = false;
  readonly caughtUp = true;
  readonly #reader: ReaderCore;
  readonly #name: keyof BuiltinTopics;
  readonly #directory: Directory;
  readonly #origin = new Origin('');
  /** For `DCPSTopic`: the endpoints on each topic. The first, or else the first writer, describes it. */
  readonly #users = new Map<string, Map<string, EndpointData>>();

  constructor(reader: ReaderCore, name: keyof BuiltinTopics, directory: Directory) {
    this.#reader = reader;
    this.#name = name;
    this.#directory = directory;
  }

  /** It waits for nothing, so that `lookupReader` can return a reader that works. */
  async open(): Promise<void> {
    // It fails only with the participant, whose readers then fail too.
    this.#directory.start().catch(() => {});
    for (const data of this.#directory.entries.values()) this.#watch(data, true);
    this.#directory.watchers.add(this.#watch);
  }

  readonly #watch = (data: Discovered, present: boolean): void => {
    if (isEndpoint(data) && belongsToQuery(data) !== (this.#name === 'DCPSTopicQuery')) return;
    const sample = VIEWS[this.#name](data, this.#reader.session);
    if (!sample || (this.#name === 'DCPSTopic' && !this.#changesTopic(data as EndpointData, present))) return;
    const { cache } = this.#reader;
    const arrival = {
      origin: this.#origin,
      timestamp: (cache.now = wallClock()),
      seq: 0,
      size: 0,
      force: true,
    };
    const instance = cache.instances.get(sample.key);
    if (instance) Object.assign(instance.key as object, structuredClone(sample));
    if (present) cache.receive(sample, arrival);
    else cache.changeState(sample, { disposed: true, unregistered: true }, arrival);
    this.#reader.arrived();
  };

  #changesTopic(endpoint: EndpointData, present: boolean): boolean {
    const users = this.#users.get(endpoint.topicName) ?? new Map<string, EndpointData>();
    if (present) users.set(endpoint.guid, endpoint);
    else users.delete(endpoint.guid);
    if (users.size > 0) this.#users.set(endpoint.topicName, users);
    else this.#users.delete(endpoint.topicName);
    const all = [...users.values()];
    return present ? (all.find(({ kind }) => kind === 'writer') ?? all[0]) === endpoint : users.size === 0;
  }

  // Discovery calls it, so there is nothing to look for or to wait for.
  pull(): void {}

  sleep(): boolean {
    return true;
  }

  resume(): void {}

  async update(): Promise<void> {}

  async close(): Promise<void> {
    this.#directory.watchers.delete(this.#watch);
  }
}

/** The subscriber of the built-in readers. It makes each when it is first looked up. */
export class BuiltinSubscriber extends Subscriber {
  readonly #create: (name: keyof BuiltinTopics) => Reader;

  /** @internal */
  constructor(participant: Family['participant'], create: (name: keyof BuiltinTopics) => Reader) {
    super(participant, resolveQos('subscriber', defaultQos('subscriber'), { presentation: 'topic' }), false);
    this.#create = create;
    if (participant.enabled) this.enableAtOnce();
    // The participant's listeners are for the application's own topics (DDS 1.4, 2.2.5).
    this.events.parent = undefined;
  }

  /** A new reader gets what is known so far a moment later. `participant.builtinReader` waits for that. */
  override lookupReader<N extends keyof BuiltinTopics>(
    topicName: N,
  ): Reader<BuiltinTopics[N], { key: string }>;
  override lookupReader(topicName: string): Reader | undefined;
  override lookupReader(topicName: string): Reader | undefined {
    const known = this.readers.find(({ topic, closed }) => topic.name === topicName && !closed);
    if (known || this.failure || !Object.hasOwn(VIEWS, topicName)) return known;
    return this.#create(topicName as keyof BuiltinTopics);
  }
}

/** @internal Makes a participant's built-in readers when they are first asked for. */
export class BuiltinReaders {
  readonly #participant: Family['participant'];
  readonly #directory: Directory;
  #subscriber: BuiltinSubscriber | undefined;

  constructor(participant: Family['participant'], directory: Directory) {
    this.#participant = participant;
    this.#directory = directory;
  }

  /** Whether an entity is the built-in subscriber, which the application did not create. */
  owns(entity: object): boolean {
    return entity === this.#subscriber;
  }

  get subscriber(): BuiltinSubscriber {
    if (this.#subscriber?.closed === false) return this.#subscriber;
    return (this.#subscriber = new BuiltinSubscriber(this.#participant, (name) => this.#create(name)));
  }

  /** Readers that were looked up before the participant was enabled start with it, whatever its `entityFactory`. */
  async enable(): Promise<void> {
    if (this.#subscriber?.closed === false) await this.#subscriber.enable();
  }

  /** Resolves when the reader has all that is known so far. */
  async reader(name: keyof BuiltinTopics): Promise<Reader> {
    if (!Object.hasOwn(VIEWS, name))
      refuse('The built-in topic', name, `one of ${Object.keys(VIEWS).join(', ')}`);
    const reader = this.subscriber.lookupReader(name) as Reader;
    await this.enable();
    await this.#directory.start();
    reader.checkOpen();
    return reader;
  }

  #create(name: keyof BuiltinTopics): Reader {
    const participant = this.#participant;
    const topic: TopicDescription = {
      name,
      typeName: `${name.slice(4)}BuiltinTopicData`,
      participant,
      source: {
        shape: shapeOf(participant.session),
        topic: undefined,
        checkUsableBy: (user) => {
          if (user !== participant)
            throw ddsError('other-participant', `${name} belongs to another participant.`);
        },
      },
    };
    // No default or profile applies.
    const qos = resolveQos('reader', defaultQos('reader'), presets.latest);
    const reader = new Reader(
      { group: this.subscriber, qos, topic: undefined, topicName: name, options: {} },
      topic,
      (fed) => new BuiltinFeed(fed, name, this.#directory),
    );
    if (this.subscriber.enabled) {
      void reader.enable();
      reader.enableAtOnce();
    }
    return reader;
  }
}
