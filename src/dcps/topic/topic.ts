import { isDeepStrictEqual } from 'node:util';
import { ddsError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import type { PolicyName, ResolvedQos, TopicQos } from '../../qos/policies.js';
import type { Type } from '../../types/model.js';
import { monotonic } from '../../core/clock.js';
import { Entity } from '../infrastructure/entity.js';
import { profileQos } from '../infrastructure/profiles.js';
import { shapeOf } from './shape.js';
import type { SampleSource, TopicDescription } from './topic-description.js';
import type { Family } from '../infrastructure/family.js';
import type { TopicUser } from '../infrastructure/endpoints/endpoint-topic.js';
import type { CloseReport } from '../infrastructure/closing.js';
import { Catalog, sameType } from './catalog.js';

export interface TopicOptions {
  /** The topic's writers and readers start from the policies that are given here. */
  qos?: TopicQos;
  /** A profile from the participant's `profiles`, which `qos` then overrides. */
  profile?: string;
  /** The name that peers know the type by. Default: the type's own. */
  typeName?: string;
}

const NAMES = { own: ['inconsistentTopic'], events: ['inconsistentTopic'] } as const;

const policiesIn = (qos: TopicQos = {}): PolicyName[] =>
  Object.entries(qos).flatMap(([name, value]) => (value === undefined ? [] : [name as PolicyName]));

/** A name with a type. Its samples are read as `T`, written as `W`, and have the key `K`. */
export class Topic<T = unknown, W = unknown, K = unknown>
  extends Entity<'topic', 'inconsistentTopic'>
  implements TopicDescription<T, K>
{
  readonly participant: Family['participant'];
  readonly name: string;
  readonly typeName: string;
  readonly type: Type<T, W, K>;
  /** @internal */
  readonly source: SampleSource;
  /** @internal */
  readonly users = new Set<TopicUser>();
  /** The policies that were set on purpose. */
  readonly #given = new Set<PolicyName>();

  /** @internal */
  constructor(
    participant: Family['participant'],
    names: { name: string; typeName: string },
    type: Type<T, W, K>,
    qos: ResolvedQos<'topic'>,
    layers: (TopicQos | undefined)[],
  ) {
    const shape = shapeOf(type);
    super('topic', participant.session, participant, qos, NAMES);
    this.participant = participant;
    this.name = names.name;
    this.typeName = names.typeName;
    this.type = type;
    for (const layer of layers) this.#note(layer);
    this.source = {
      shape,
      topic: this,
      checkUsableBy: (user) => this.checkUsableBy(user),
    };
    if (participant.enablesChildren) this.enableAtOnce();
  }

  /** @internal */
  get label(): string {
    return `Topic ${quote(this.name)}`;
  }

  /** Of its existing writers and readers, it changes only the `topicData` that they announce. */
  override async setQos(qos: TopicQos): Promise<void> {
    this.checkedQos(qos);
    this.#note(qos);
    await super.setQos(qos);
  }

  #note(qos: TopicQos | undefined): void {
    for (const name of policiesIn(qos)) this.#given.add(name);
  }

  /** @internal Throws unless the topic can serve a caller that expects this type. */
  checkType(type: Type, typeName = this.typeName): void {
    if (typeName === this.typeName && sameType(this.type, type)) return;
    const has =
      typeName === this.typeName
        ? `a different type, ${quote(typeName)}`
        : `the type ${quote(this.typeName)}, not ${quote(typeName)}`;
    throw ddsError(
      'already-exists',
      `${this.label} already exists with ${has}. Use that type, or another name.`,
    );
  }

  /** @internal Throws unless its endpoints would get the same policies from a topic that is made with these. */
  checkQos(qos: ResolvedQos<'topic'>, layers: (TopicQos | undefined)[]): void {
    const given = new Set(layers.flatMap(policiesIn));
    const differing = (Object.keys(qos) as (keyof typeof qos)[]).filter(
      (name) => given.has(name) !== this.#given.has(name) || !isDeepStrictEqual(qos[name], this.qos[name]),
    );
    if (differing.length === 0) return;
    throw ddsError(
      'already-exists',
      `${this.label} already exists with another ${differing.join(', ')}. Give the same QoS or none, and set what differs on the writer or reader.`,
    );
  }

  /** @internal What new endpoints inherit. */
  get givenQos(): TopicQos {
    return Object.fromEntries(
      Object.entries(this.qos).filter(([name]) => this.#given.has(name as PolicyName)),
    );
  }

  /** @internal */
  protected override profileQos(profile: string): TopicQos {
    return profileQos(this.session, 'topic', profile, this.name);
  }

  /** @internal */
  override async qosChanged(): Promise<void> {
    await Promise.all([...this.users].map((user) => user.qosChanged?.()));
  }

  /** @internal */
  checkUsableBy(participant: Family['participant']): void {
    this.checkOpen();
    if (participant === this.participant) return;
    throw ddsError(
      'other-participant',
      `${this.label} belongs to another participant. Create it in this one too.`,
    );
  }

  /** @internal */
  override checkEmpty(): void {
    checkUnused(this.label, this.users);
  }

  /** @internal */
  protected override async stop(deadline: number): Promise<CloseReport> {
    const timeout = Math.max(0, deadline - monotonic());
    const reports = await Promise.all([...this.users].map((user) => user.close({ timeout })));
    this.session.shared(Catalog).remove(this);
    return { unacknowledged: reports.flatMap((report) => report?.unacknowledged ?? []) };
  }
}

/** @internal */
export function checkUnused(label: string, users: ReadonlySet<{ label: string }>): void {
  const [user] = users;
  if (!user) return;
  throw ddsError('in-use', `${label} is still in use (${user.label}). Delete that first, or use close().`);
}

declare module '../infrastructure/family.js' {
  interface Family {
    topic: Topic;
  }
}
