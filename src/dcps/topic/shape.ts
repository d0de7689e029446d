import { codecFor } from '../../cdr/codec.js';
import { copyValue } from '../../types/copy.js';
import { defaultOfMember, defaultValue } from '../../types/defaults.js';
import { allMembers, resolve, type TypeNode } from '../../types/model.js';
import { makeStruct, readMember } from '../../types/objects.js';
import { isOpaque } from '../../types/opaque.js';
import type { InstanceKey } from '../../cdr/key-codec.js';
import { carrierOf } from '../../types/carriers.js';

/** @internal How a reader's cache handles samples of one type. */
export interface Shape {
  /** Absent for the built-in topics, whose samples are not of a DDS type. */
  readonly type: TypeNode | undefined;
  instanceKey(sampleOrKey: unknown): InstanceKey;
  keyOf(sampleOrKey: unknown): unknown;
  /** Throws unless a user's value is a key. */
  checkKey(key: unknown): void;
  copy(sample: unknown): unknown;
  /** The data of a sample that only tells of a change of state. */
  blank(key: unknown): unknown;
}

/** A value of `type` that has the key's members, and defaults for the others. */
function withKey(type: TypeNode, key: unknown): unknown {
  const node = resolve(type);
  if (carrierOf(node)) return copyValue(node, key);
  if (node.kind === 'struct') {
    const values = allMembers(node).map((member, index) => {
      const part = readMember(key as object, node, member, index);
      return part === undefined ? defaultOfMember(member) : withKey(member.type, part);
    });
    return makeStruct(node, values);
  }
  if (node.kind !== 'union') return structuredClone(key);
  const { kind, value } = key as { kind?: string; value?: unknown };
  const selected = node.cases.find(({ name }) => name === kind);
  if (!selected)
    return kind === undefined && !node.discriminatorIsKey ? defaultValue(node) : { ...(key as object) };
  return {
    ...(key as object),
    value: value === undefined ? defaultValue(selected.type) : withKey(selected.type, value),
  };
}

export function shapeOf(type: TypeNode): Shape {
  const codec = codecFor(type);
  return {
    type,
    // Without the type no change ends an instance, so one for each key hash would never be freed.
    instanceKey: isOpaque(type) ? () => '' : (sample) => codec.instanceKey(sample),
    keyOf: isOpaque(type) ? () => ({}) : (sample) => codec.keyOf(sample),
    checkKey: (key) => void codec.encoder('xcdr2').encodeKey(key),
    copy: (sample) => copyValue(type, sample),
    blank(key) {
      try {
        return withKey(type, key);
      } catch {
        // A class may refuse the default values. Throwing would leave the change in the cache, to fail every take.
        return codec.keyOf(key);
      }
    },
  };
}
