// A participant's names: its registered types, and its topics of all three kinds.
import { ddsError } from '../../core/errors.js';
import { didYouMean, quote } from '../../core/text.js';
import { checkText, refuse } from '../../core/checks.js';
import { builtinTypes } from '../../types/builtin.js';
import { checkType } from '../../types/check.js';
import { resolve, type Type, type TypeNode } from '../../types/model.js';
import { typesEqual } from '../../xtypes/equality.js';
import type { TopicDescription } from './topic-description.js';
import { isOpaque } from '../../types/opaque.js';
import { codecFor } from '../../cdr/codec.js';
import { schemasOf } from '../../types/carriers.js';

const MAX_NAME_BYTES = 256;

function sameSchemas(a: TypeNode, b: TypeNode): boolean {
  const [first, second] = [a, b].map((type) => [...new Set(schemasOf(type))]);
  return first.length === second.length && first.every((schema, index) => schema === second[index]);
}

export const sameType = (a: TypeNode, b: TypeNode): boolean =>
  a === b ||
  (isOpaque(a) === isOpaque(b) &&
    typesEqual(a, b) &&
    sameSchemas(a, b) &&
    codecFor(a).keyed === codecFor(b).keyed);

/** The name of a type that samples can have. Throws for any other. */
export function sampleTypeName(type: TypeNode): string {
  if (typeof type !== 'object' || type === null || !('kind' in type)) {
    refuse("A topic's type", type, 'a type from t.struct(), t.union() or loadIdl()');
  }
  if (!isOpaque(type)) checkType(type);
  const node = resolve(type);
  if (node.kind === 'struct' || node.kind === 'union') return node.name;
  return refuse("The kind of a topic's type", node.kind, 'struct or union; wrap it in t.struct()');
}

export class Catalog {
  readonly #types = new Map<string, Type>();
  readonly #descriptions = new Map<string, TopicDescription>();

  registerType(type: Type, name: string | undefined): string {
    const own = sampleTypeName(type);
    const typeName = checkText("A type's name", name ?? own, 1, MAX_NAME_BYTES);
    const known = this.#types.get(typeName);
    if (known && !sameType(known, type)) {
      throw ddsError(
        'already-exists',
        `A different type is registered as ${quote(typeName)}. Use another name, or unregister that one.`,
      );
    }
    this.#types.set(typeName, known ?? type);
    return typeName;
  }

  unregisterType(name: string): void {
    this.type(name);
    const user = [...this.#descriptions.values()].find(({ typeName }) => typeName === name);
    if (user) {
      throw ddsError(
        'in-use',
        `Type ${quote(name)} is in use by topic ${quote(user.name)}. Delete that first.`,
      );
    }
    this.#types.delete(name);
  }

  lookupType(name: string): Type | undefined {
    return this.#types.get(name) ?? Object.values(builtinTypes).find((type) => sampleTypeName(type) === name);
  }

  type(name: string): Type {
    const type = this.lookupType(checkText("A type's name", name, 1, MAX_NAME_BYTES));
    if (type) return type;
    const hint = didYouMean(name, this.#types.keys()) || ' Call registerType() first.';
    throw ddsError('unknown-name', `No type is registered as ${quote(name)}.${hint}`);
  }

  lookup(name: string): TopicDescription | undefined {
    return this.#descriptions.get(name);
  }

  all(): TopicDescription[] {
    return [...this.#descriptions.values()];
  }

  checkName(name: string): string {
    return checkText("A topic's name", name, 1, MAX_NAME_BYTES);
  }

  /** Makes a description under a name that must be free. */
  add<D extends TopicDescription>(name: string, make: () => D): D {
    if (this.#descriptions.has(this.checkName(name))) {
      throw ddsError(
        'already-exists',
        `The participant already has a topic named ${quote(name)}. Use lookupTopic(), or another name.`,
      );
    }
    const description = make();
    this.#descriptions.set(name, description);
    return description;
  }

  remove(description: TopicDescription): void {
    if (this.#descriptions.get(description.name) === description) this.#descriptions.delete(description.name);
  }
}
