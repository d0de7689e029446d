// Whether a local endpoint and another belong together and, if not, why (DDS 1.4, 2.2.3; XTypes 1.3, 7.6.3.4).
import { quote, show } from '../../core/text.js';
import type { EndpointData } from '../../discovery/data.js';
import { incompatibilities, partitionsMatch } from '../../qos/matching.js';
import type { EndpointQos } from '../../qos/policies.js';
import { entityIdOf } from '../../rtps/messages/guid.js';
import type { TypeNode } from '../../types/model.js';
import { whyNotAssignable } from '../../xtypes/assignability.js';
import type { Mismatch } from '../protocols.js';
import { exactIdsOf } from './remote-types.js';
import { nameEndpoint } from './short-guid.js';

/** An endpoint, with its type as far as that is known. */
export interface Party {
  readonly data: EndpointData;
  readonly participantName: string | undefined;
  /** Called only when the announced identifiers differ. */
  type(): TypeNode | 'pending' | undefined;
  /** Why `type` gives nothing, as a sentence. */
  whyUnknown(): string;
}

const isKeyed = ({ guid }: EndpointData): boolean => [0x02, 0x07].includes(entityIdOf(guid) & 0x3f);

function whyTypesDiffer(writer: Party, reader: Party): string | 'pending' | undefined {
  const [offered, requested] = [writer.data, reader.data];
  const policy = requested.qos.typeConsistency;
  const exact = [offered, requested].map(exactIdsOf);
  const [writerIds, readerIds] = exact.includes(undefined) ? [offered.typeIds, requested.typeIds] : exact;
  let unknown = writerIds ? reader : writer;
  if (writerIds && readerIds) {
    const { minimal, complete } = writerIds;
    if (minimal !== undefined && minimal === readerIds.minimal) return undefined;
    if (complete !== undefined && complete === readerIds.complete) return undefined;
    const [writerType, readerType] = [writer.type(), reader.type()];
    if (writerType === 'pending' || readerType === 'pending') return 'pending';
    const [representation = 'xcdr1'] = offered.qos.dataRepresentation;
    if (writerType && readerType) return whyNotAssignable(readerType, writerType, policy, representation);
    unknown = writerType ? reader : writer;
  }
  if (policy.forceTypeValidation) {
    const why = writerIds && readerIds ? unknown.whyUnknown() : 'It announces no type information.';
    return `The reader sets forceTypeValidation, but the ${unknown.data.kind}'s type is not known. ${why} Turn that off to match by name.`;
  }
  if (offered.typeName !== requested.typeName) {
    return `The writer's type is named ${quote(offered.typeName)} and the reader's ${quote(requested.typeName)}. Give both the same name.`;
  }
  if (isKeyed(offered) !== isKeyed(requested)) {
    return `Only the ${isKeyed(offered) ? 'writer' : 'reader'}'s type has a key. Mark the same members as keys in both.`;
  }
  return undefined;
}

/** By the writer's QoS, then the reader's. Endpoints share these objects, so few pairs differ. */
const verdicts = new WeakMap<EndpointQos, WeakMap<EndpointQos, boolean>>();

/** A quick test for the usual pair: two Weft endpoints of one type whose policies fit. Any other needs `assess`. */
export function plainlyFit(one: EndpointData, other: EndpointData): boolean {
  const type = exactIdsOf(one)?.minimal;
  if (type === undefined || type !== exactIdsOf(other)?.minimal) return false;
  const offered = one.kind === 'writer' ? one.qos : other.qos;
  const requested = one.kind === 'writer' ? other.qos : one.qos;
  return verdicts.get(offered)?.get(requested) ?? judge(offered, requested);
}

function judge(offered: EndpointQos, requested: EndpointQos): boolean {
  const fits =
    partitionsMatch(offered.partition, requested.partition) &&
    incompatibilities(offered, requested).length === 0;
  verdicts.set(offered, (verdicts.get(offered) ?? new WeakMap()).set(requested, fits));
  return fits;
}

/** Nothing when they match. The sentence is written from `local`'s side. Both have the same topic name. */
export function assess(local: Party, remote: Party): Mismatch | undefined {
  return mismatches(local, remote).next().value;
}

/** Every obstacle. It is lazy, so that matching fetches no type for a pair that partitions keep apart. */
export function* mismatches(local: Party, remote: Party): Generator<Mismatch, undefined> {
  const isWriter = local.data.kind === 'writer';
  const [writer, reader] = isWriter ? [local, remote] : [remote, local];
  const self = `${isWriter ? 'Writer' : 'Reader'} on ${quote(local.data.topicName)}`;
  const other = `${remote.data.kind} ${nameEndpoint(remote.data.guid, remote.participantName)}`;

  const [ours, theirs] = [local.data.qos.partition, remote.data.qos.partition];
  if (!partitionsMatch(ours, theirs)) {
    const name = (list: readonly string[]): string =>
      list.length === 0 ? 'the default partition' : `partition ${show(list)}`;
    const reason = `${self} is in ${name(ours)}, but ${other} is in ${name(theirs)}. Give them a partition in common.`;
    yield { cause: 'partition', reason };
  }

  const typeProblem = whyTypesDiffer(writer, reader);
  if (typeProblem === 'pending')
    yield { cause: 'pending', reason: `${self} is fetching the type of ${other}.` };
  else if (typeProblem !== undefined) {
    yield { cause: 'type', reason: `${self} and ${other} have types that do not fit. ${typeProblem}` };
  }

  const policies = incompatibilities(writer.data.qos, reader.data.qos);
  if (policies.length === 0) return undefined;
  const sentences = policies.map(({ policy, offered, requested, remedy }) =>
    isWriter
      ? `${self} offers ${policy} ${offered}, but ${other} asks for ${requested}. ${remedy}`
      : `${self} asks for ${policy} ${requested}, but ${other} offers ${offered}. ${remedy}`,
  );
  yield { cause: 'qos', reason: sentences.join(' '), policies };
}
