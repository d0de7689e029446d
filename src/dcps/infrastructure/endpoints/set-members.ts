// The private inline parameter that lists the writers of a group coherent set: the text "weft", then each
// writer's entity id and a hash of its topic's name.
import { createHash } from 'node:crypto';
import { asBuffer, type Parameter } from '../../../core/bytes.js';

const PID_SET_MEMBERS = 0xb7f1;
const MARK = Buffer.from('weft').toString('hex');
/** More would pass the limit on inline QoS. Without the list, a subscriber waits for all of the group's writers. */
const MAX_LISTED = 32;

export interface SetMember {
  readonly guid: string;
  readonly topicHash: string;
}

export function topicHash(name: string): string {
  return createHash('sha256').update(name).digest('hex').slice(0, 8);
}

export function membersParameter(members: readonly SetMember[]): Parameter[] {
  if (members.length > MAX_LISTED) return [];
  const hex = members.map((member) => member.guid.slice(24) + member.topicHash).join('');
  return [{ id: PID_SET_MEMBERS, value: Buffer.from(MARK + hex, 'hex') }];
}

export function readMembers(
  parameters: readonly Parameter[] | undefined,
  prefix: string,
): SetMember[] | undefined {
  const value = parameters?.find(({ id }) => id === PID_SET_MEMBERS)?.value;
  const hex = value && asBuffer(value).toString('hex');
  if (!hex?.startsWith(MARK)) return undefined;
  const entries = hex.slice(MARK.length).match(/.{16}/g) ?? [];
  return entries
    .slice(0, MAX_LISTED)
    .map((entry) => ({ guid: prefix + entry.slice(0, 8), topicHash: entry.slice(8) }));
}
