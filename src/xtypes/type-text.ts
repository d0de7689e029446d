// Short descriptions of types for messages.
import { quote } from '../core/text.js';
import type { TypeNode } from '../types/model.js';

/** Such as `sequence<int32, 8>` or `struct "demo::Reading"`. A type from a minimal object has no name to show. */
export function typeText(type: TypeNode): string {
  const bound = 'bound' in type && type.bound > 0 ? type.bound : undefined;
  const generic = (...parts: (string | number | undefined)[]): string => {
    const given = parts.filter((part) => part !== undefined);
    return given.length > 0 ? `${type.kind}<${given.join(', ')}>` : type.kind;
  };
  if ('name' in type) return type.name.startsWith('#') ? type.kind : `${type.kind} ${quote(type.name)}`;
  if (type.kind === 'array') return `${typeText(type.element)}[${type.dimensions.join('][')}]`;
  if (type.kind === 'map') return generic(typeText(type.key), typeText(type.element), bound);
  return generic(type.kind === 'sequence' ? typeText(type.element) : undefined, bound);
}
