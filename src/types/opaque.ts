// The types that are known only by name. What needs a type's members asks here, and refuses them.
import type { TypeNode, StructNode } from './model.js';
import { ddsError, type DdsError } from '../core/errors.js';
import { quote } from '../core/text.js';

const opaque = new WeakSet<TypeNode>();

export const markOpaque = (type: TypeNode): void => void opaque.add(type);
export const isOpaque = (type: TypeNode | undefined): boolean => type !== undefined && opaque.has(type);

/** The error for a wish that takes the members, such as "be filtered". */
export function needsType(type: TypeNode, wish: string): DdsError {
  const name = quote((type as StructNode).name);
  return ddsError(
    'type-unknown',
    `Samples of ${name} cannot ${wish}, since only the name of their type is known. Use the type itself, from loadIdl() or findTopic().`,
  );
}
