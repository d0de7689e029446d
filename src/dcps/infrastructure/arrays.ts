import { copyValue } from '../../types/copy.js';
import { allMembers, resolve, type TypeNode } from '../../types/model.js';
import { isList, propertyOf, readMember, setMember } from '../../types/objects.js';
import { typedArrayOf } from '../../types/primitives.js';
import { carrierOf } from '../../types/carriers.js';

/** Deeper than any sample that a codec accepts; it ends the walk through a value that contains itself. */
const MAX_DEPTH = 512;

/**
 * A copy of a value's structs, unions and lists in which `replace` has been applied to each sequence or array of
 * numbers. What does not fit the type is left as it is, for the encoder to refuse.
 */
export function mapNumberLists(
  type: TypeNode,
  value: unknown,
  replace: (list: unknown) => unknown,
  depth = 0,
): unknown {
  const node = resolve(type);
  const inner = (child: TypeNode, part: unknown): unknown => mapNumberLists(child, part, replace, depth + 1);
  if (value === undefined || value === null || depth > MAX_DEPTH) return value;
  if (node.kind === 'sequence' || node.kind === 'array') {
    const rest = node.kind === 'array' ? node.dimensions.slice(1) : [];
    if (rest.length === 0 && typedArrayOf(node.element)) return replace(value);
    const element: TypeNode =
      rest.length > 0 ? { kind: 'array', element: node.element, dimensions: rest } : node.element;
    return isList(value) ? Array.from(value, (item) => inner(element, item)) : value;
  }
  if (typeof value !== 'object') return value;
  if (node.kind === 'map' && value instanceof Map) {
    return new Map(Array.from(value, ([key, item]) => [key, inner(node.element, item)]));
  }
  if (node.kind === 'union') {
    const union = value as { kind?: string; value?: unknown };
    const selected = node.cases.find(({ name }) => name === union.kind);
    return selected ? { ...union, value: inner(selected.type, union.value) } : value;
  }
  if (node.kind !== 'struct' || carrierOf(node)) return value;
  const copy = node.tuple ? [] : {};
  allMembers(node).forEach((member, index) => {
    const property = propertyOf(node, member, index);
    const part = inner(member.type, readMember(value, node, member, index));
    if (part !== undefined || node.tuple) setMember(copy, property, part);
  });
  return copy;
}

function arraysOf(type: TypeNode, sample: unknown): ArrayBufferView[] {
  const arrays: ArrayBufferView[] = [];
  mapNumberLists(
    type,
    sample,
    (list) => ArrayBuffer.isView(list) && list.byteLength > 0 && arrays.push(list),
  );
  return arrays;
}

/** A sample whose arrays `revoke` empties, so that a copy that is on loan behaves like shared memory. */
export function revocable(type: TypeNode, sample: unknown): { data: unknown; revoke: () => void } {
  const pooled = arraysOf(type, sample).some((array) => array.byteLength !== array.buffer.byteLength);
  const data = pooled ? copyValue(type, sample) : sample;
  const buffers = arraysOf(type, data).map((array) => array.buffer as ArrayBuffer);
  const revoke = (): void => {
    const transfer = buffers.filter((buffer) => buffer.byteLength > 0);
    if (transfer.length > 0) structuredClone(undefined, { transfer });
  };
  return { data, revoke };
}
