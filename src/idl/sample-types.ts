// The TypeScript types of recursive samples, written out, because TypeScript cannot infer them. They are what
// types/infer.ts would give.
import { isKeyed } from '../types/keys.js';
import {
  allMembers,
  resolve,
  type StructMember,
  type StructNode,
  type TypeNode,
  type UnionNode,
} from '../types/model.js';
import { PRIMITIVES, typedArrayOf } from '../types/primitives.js';
import type { NamedNode } from '../xtypes/type-graph.js';
import { indent, list, literal, propertyKey, type Identifiers } from './typescript-text.js';

function objectType(properties: readonly string[], oneLine = false): string {
  return list('{', properties, { separator: ';', oneLine });
}

/** Whether some value of the discriminator selects no case. */
function hasNoCase(union: UnionNode): boolean {
  const discriminator = resolve(union.discriminator);
  const count =
    discriminator.kind === 'enum'
      ? discriminator.literals.length
      : discriminator.kind === 'bool'
        ? 2
        : Infinity;
  return (
    !union.cases.some(({ isDefault }) => isDefault) &&
    union.cases.flatMap(({ labels }) => labels).length < count
  );
}

/** Writes the types of one cycle. */
export class SampleTypes {
  readonly #cycle: ReadonlySet<TypeNode>;
  readonly #names: Identifiers;

  constructor(cycle: readonly NamedNode[], names: Identifiers) {
    this.#cycle = new Set(cycle);
    this.#names = names;
  }

  /** The arguments of `Type` for a type of the cycle. */
  typeArguments(type: NamedNode): string {
    const key = this.#key(type);
    return `<${[this.#use(type, false), this.#use(type, true), ...(key ? [key] : [])].join(', ')}>`;
  }

  declarations(type: NamedNode): string[] {
    const declare = (name: string, body: string): string =>
      `export type ${name} =${body.startsWith('\n') ? '' : ' '}${body};`;
    const lines = [false, true].map((written) =>
      declare(this.#use(type, written), this.#body(type, written)),
    );
    if (type.kind !== 'alias' && isKeyed(type)) lines.push(declare(this.#key(type)!, this.#keyBody(type)));
    return lines;
  }

  #key(type: TypeNode): string | undefined {
    const target = resolve(type);
    if (!isKeyed(target)) return undefined;
    return this.#cycle.has(target)
      ? this.#names.companion(target, 'Key')
      : this.#names.inferred('InferKey', target);
  }

  #keyBody(type: NamedNode): string {
    if (type.kind === 'union') {
      const kinds = type.cases.map(({ name }) => literal(name)).join(' | ');
      return objectType([
        `kind: ${kinds} | undefined`,
        `discriminator?: ${this.#use(type.discriminator, false)}`,
      ]);
    }
    const struct = type as StructNode;
    const property = ({ name, type: part, key }: StructMember, index: number): string[] =>
      key ? [`${struct.tuple ? index : propertyKey(name)}: ${this.#key(part) ?? this.#use(part, true)}`] : [];
    return objectType(allMembers(struct).flatMap(property), true);
  }

  #list(element: TypeNode, depth: number, written: boolean): string {
    const typed = depth === 1 ? typedArrayOf(element)?.name : undefined;
    if (typed && !written) return typed;
    const inner = depth === 1 ? this.#use(element, written) : this.#list(element, depth - 1, written);
    const plain = `${written ? 'readonly ' : ''}${/^readonly |\|/.test(inner) ? `(${inner})` : inner}[]`;
    return typed ? `${typed} | ${plain}` : plain;
  }

  #use(type: TypeNode, written: boolean): string {
    if ('name' in type) {
      if (!written) return this.#names.of(type);
      return this.#cycle.has(type)
        ? this.#names.companion(type, 'Input')
        : this.#names.inferred('InferInput', type);
    }
    switch (type.kind) {
      case 'string':
      case 'wstring':
        return 'string';
      case 'sequence':
        return this.#list(type.element, 1, written);
      case 'array':
        return this.#list(type.element, type.dimensions.length, written);
      case 'map':
        return `${written ? 'ReadonlyMap' : 'Map'}<${this.#use(type.key, false)}, ${this.#use(type.element, written)}>`;
      default:
        return typeof PRIMITIVES[type.kind].zero;
    }
  }

  #body(type: NamedNode, written: boolean): string {
    if (type.kind === 'alias') return this.#use(type.target, written);
    if (type.kind === 'union') {
      const discriminator = this.#use(type.discriminator, false);
      const cases = type.cases.map(
        (each) =>
          `| { kind: ${literal(each.name)}; value: ${this.#use(each.type, written)}; discriminator?: ${discriminator} }`,
      );
      if (hasNoCase(type))
        cases.push(`| { kind: undefined; value?: undefined; discriminator: ${discriminator} }`);
      return `\n${indent(cases.join('\n'))}`;
    }
    const struct = type as StructNode;
    const parts = allMembers(struct).map(({ name, type: part, optional }) => {
      const value = this.#use(part, written) + (optional && (written || struct.tuple) ? ' | undefined' : '');
      return struct.tuple ? value : `${propertyKey(name)}${optional ? '?' : ''}: ${value}`;
    });
    return struct.tuple ? (written ? 'readonly ' : '') + list('[', parts) : objectType(parts);
  }
}
