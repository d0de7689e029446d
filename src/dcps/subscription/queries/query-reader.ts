// A query's hidden reader. Its announcement is the request, and it matches only the hidden writers that answer it. It
// is reliable and keeps all, whatever the application's reader is, and has rings and an inbox of its own. So an answer
// is never lost on the way, and one that waits for room holds up no live sample.
import type { LocalEndpoint } from '../../../actors/protocols.js';
import type { EndpointQos } from '../../../qos/policies.js';
import { defaultQos, resolveQos } from '../../../qos/resolve.js';
import { allDefaults } from '../../../qos/table.js';
import type { ChannelRecord } from '../../../ring/cursor.js';
import type { AnyEntity } from '../../infrastructure/entity.js';
import type { Topic } from '../../topic/topic.js';
import type { Feed } from '../feeds/feed.js';
import { Intake } from '../feeds/intake.js';
import type { Match } from '../feeds/match.js';
import { NetworkFeed } from '../feeds/network-feed.js';
import { ReaderCore } from '../reader-core.js';

const INBOX_SIZE = 2 ** 16;

/** Takes what the hidden writers send. */
export interface AnswerSink {
  started(match: Match): void;
  /** `false` means that there is no room yet. */
  accept(match: Match, record: ChannelRecord, seq: number): boolean;
  /** All that came from the writer has been accepted. */
  ended(match: Match): void;
}

class AnswerIntake extends Intake {
  constructor(readonly reader: QueryReader) {
    super(reader, reader.topic.type, undefined);
  }

  override get passes(): boolean {
    return false;
  }

  override pass(): undefined {}

  override accept(match: Match, record: ChannelRecord, seq: number): boolean {
    if (seq <= match.lastSeq) return true;
    if (!this.reader.sink.accept(match, record, seq)) return !(this.reader.cache.refusedAll = true);
    match.lastSeq = seq;
    return true;
  }
}

class AnswerFeed extends NetworkFeed {
  readonly #sink: AnswerSink;
  readonly #open = new Set<Match>();

  constructor(reader: QueryReader) {
    super(reader, undefined, new AnswerIntake(reader));
    this.#sink = reader.sink;
  }

  override matchStarted(...start: Parameters<NetworkFeed['matchStarted']>): void {
    super.matchStarted(...start);
    const match = this.matches.get(start[0]) as Match;
    this.#open.add(match);
    this.#sink.started(match);
  }

  protected override allRead(): void {
    super.allRead();
    for (const match of this.#open)
      if (!this.matches.has(match.id) && this.#open.delete(match)) this.#sink.ended(match);
  }
}

export class QueryReader extends ReaderCore {
  readonly topic: Topic;
  readonly #asker: ReaderCore;
  readonly #request: string;

  constructor(
    asker: ReaderCore,
    request: string,
    readonly sink: AnswerSink,
  ) {
    const { typeConsistency } = asker.qos;
    const qos = resolveQos('reader', defaultQos('reader'), {
      reliability: 'reliable',
      history: 'keepAll',
      typeConsistency,
    });
    const ringSize = Math.min(INBOX_SIZE, asker.setup.options.ringSize ?? Infinity);
    super({ ...asker.setup, qos, options: { ringSize } });
    this.topic = asker.setup.topic as Topic;
    this.#asker = asker;
    this.#request = request;
    // It closes with its query, and neither the subscriber nor the topic knows it.
    this.group.children.delete(this as unknown as AnyEntity);
    this.topic.users.delete(this);
  }

  protected makeFeed(): Feed {
    return new AnswerFeed(this);
  }

  protected makeReader(): ReaderCore {
    return this;
  }

  /** It has the subscriber's partition, but an answer belongs to no coherent set. */
  override effectiveQos(): EndpointQos {
    return { ...super.effectiveQos(), presentation: allDefaults('reader').presentation };
  }

  /** Since it `serves` a GUID that nobody has, a peer that knows no queries does not match it. */
  override describe(qos: EndpointQos): LocalEndpoint {
    const query = { asks: this.#asker.guid.slice(24), query: this.#request, serves: '-' };
    return { ...super.describe(qos), query };
  }

  /** Its matches are not the application's business, and the query counts what is lost. */
  override raise(): void {}

  /** The hidden writer's side finds out too, and says so in its verdict. */
  override mismatched(): void {}

  override arrived(): void {
    this.#asker.arrived();
  }

  protected override async stop(): Promise<void> {
    this.cache?.close();
    await this.feed?.close();
    this.release();
  }
}
