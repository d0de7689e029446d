import { DdsError } from '../core/errors.js';
import { quote } from '../core/text.js';
import type { ResolvedQos, TopicQos } from '../qos/policies.js';
import type { Type } from '../types/model.js';
import { Entity } from './entity.js';
import type { Participant } from './participant.js';
import { NetworkFeed } from './reading/network-feed.js';
import { shapeOf } from './shape.js';
import type { SampleSource, TopicDescription } from './topic-description.js';

export interface TopicOptions {
  /** The topic's writers and readers start from the policies that are given here. */
  qos?: TopicQos;
  /** A profile from the participant's `profiles`, which `qos` then overrides. */
  profile?: string;
  /** The name that peers know the type by. Default: the type's own. */
  typeName?: string;
}

/** @internal An endpoint or a description that depends on a topic. */
export interface TopicUser {
  readonly label: string;
  qosChanged?(): Promise<void>;
  close(): Promise<unknown>;
}

const NAMES = { own: ['inconsistentTopic'], events: ['inconsistentTopic'] } as const;

/** A name with a type. Its samples are read as `T`, written as `W`, and have the key `K`. */
export class Topic<T = unknown, W = unknown, K = unknown>
  extends Entity<'topic', 'inconsistentTopic'>
  implements TopicDescription<T, K>
{
  readonly participant: Participant;
  readonly name: string;
  readonly typeName: string;
  readonly type: Type<T, W, K>;
  /** @internal */
  readonly source: SampleSource;
  /** @internal */
  readonly users = new Set<TopicUser>();
  /** @internal The policies that were set on purpose, which its endpoints inherit. */
  readonly givenQos: TopicQos[];

  /** @internal */
  constructor(
    participant: Participant,
    names: { name: string; typeName: string },
    type: Type<T, W, K>,
    qos: ResolvedQos<'topic'>,
    givenQos: TopicQos[],
  ) {
    const shape = shapeOf(type);
    super('topic', participant.session, participant, qos, NAMES);
    this.participant = participant;
    this.name = names.name;
    this.typeName = names.typeName;
    this.type = type;
    this.givenQos = structuredClone(givenQos);
    this.source = {
      shape,
      topic: this,
      checkUsableBy: (user) => this.checkUsableBy(user),
      openFeed: (reader) => new NetworkFeed(reader, undefined),
    };
    if (participant.enablesChildren) this.enableAtOnce();
  }

  /** @internal */
  get label(): string {
    return `Topic ${quote(this.name)}`;
  }

  override async setQos(qos: TopicQos): Promise<void> {
    await super.setQos(qos);
    this.givenQos.push(structuredClone(qos));
  }

  /** @internal */
  override async qosChanged(): Promise<void> {
    await Promise.all([...this.users].map((user) => user.qosChanged?.()));
  }

  /** @internal */
  checkUsableBy(participant: Participant): void {
    this.checkOpen();
    if (participant === this.participant) return;
    throw new DdsError(
      'BAD_PARAMETER',
      `${this.label} belongs to another participant. Create it in this one too.`,
    );
  }

  /** @internal */
  override checkEmpty(): void {
    checkUnused(this.label, this.users);
  }

  /** @internal */
  protected override async stop(): Promise<void> {
    await Promise.all([...this.users].map((user) => user.close()));
    this.participant.catalog.remove(this);
  }
}

/** @internal */
export function checkUnused(label: string, users: ReadonlySet<{ label: string }>): void {
  const [user] = users;
  if (!user) return;
  throw new DdsError(
    'PRECONDITION_NOT_MET',
    `${label} is still in use (${user.label}). Delete that first, or use close().`,
  );
}
