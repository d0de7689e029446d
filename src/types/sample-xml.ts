// Samples as XML: an element for each member, and an `item` for each element of a collection.
import { printable } from '../core/text.js';
import { checkValue } from './check-value.js';
import { allMembers, portable, resolve, type TypeNode } from './model.js';
import { getMember, readMember } from './objects.js';
import { impliedDiscriminator, type UnionValue } from './unions.js';
import { carrierOf, isAbsent } from './carriers.js';

/** Text, or elements by their names. */
type Content = string | [name: string, content: Content][];

const hex = (character: string): string => character.charCodeAt(0).toString(16).padStart(4, '0');

/** A name may come from a peer, and hold anything. */
const tagOf = (name: string): string =>
  name.replaceAll('::', '.').replace(/^[^A-Za-z_]|[^\w.]/g, (odd) => `_x${hex(odd)}_`) || '_';

/** XML cannot hold most control characters even as references, so those are shown as a terminal shows them. */
const textOf = (text: string): string =>
  printable(text.replace(/[&<>\t\n\r]/g, (mark) => `&#${mark.charCodeAt(0)};`)).replace(
    /[\ufffe\uffff]|\p{Cs}/gu,
    (odd) => `\\u${hex(odd)}`,
  );

function items(element: TypeNode, list: unknown, levels: number): Content {
  return Array.from(list as unknown[], (each) => [
    'item',
    levels > 1 ? items(element, each, levels - 1) : contentOf(element, each),
  ]);
}

function contentOf(type: TypeNode, value: unknown): Content {
  const node = resolve(type);
  const carrier = carrierOf(node);
  if (carrier) return String(carrier.builder === 'date' ? carrier.toJson(value) : carrier.pack(value));
  switch (node.kind) {
    case 'sequence':
    case 'array':
      return items(node.element, value, node.kind === 'array' ? node.dimensions.length : 1);
    case 'map':
      return Array.from(value as Map<unknown, unknown>, ([key, each]) => [
        'item',
        [
          ['key', contentOf(node.key, key)],
          ['value', contentOf(node.element, each)],
        ],
      ]);
    case 'bitmask':
      return (value as string[]).join('|');
    case 'bitset':
      return node.fields.map(({ name }) => [name, String(getMember(value as object, name))]);
    case 'struct':
      return allMembers(node).flatMap((member, index): [string, Content][] => {
        const each = readMember(value as object, node, member, index);
        return isAbsent(member.type, each) ? [] : [[member.name, contentOf(member.type, each)]];
      });
    case 'union': {
      const { kind, value: inner, discriminator } = value as UnionValue;
      const selected = node.cases.find(({ name }) => name === kind);
      const label = contentOf(node.discriminator, discriminator ?? impliedDiscriminator(node, selected!));
      return [
        ['discriminator', label],
        ...(selected ? [[selected.name, contentOf(selected.type, inner)] as [string, Content]] : []),
      ];
    }
    case 'float32':
    case 'float64':
    case 'float128':
      return Object.is(value, -0) ? '-0' : String(value).replace('Infinity', 'INF');
    default:
      return String(portable(node, value));
  }
}

function print(name: string, content: Content, indent: string): string {
  const tag = tagOf(name);
  if (content.length === 0) return `${indent}<${tag}/>`;
  if (typeof content === 'string') return `${indent}<${tag}>${textOf(content)}</${tag}>`;
  const inner = content.map(([child, each]) => print(child, each, `${indent}  `));
  return `${indent}<${tag}>\n${inner.join('\n')}\n${indent}</${tag}>`;
}

export function toXml(type: TypeNode, sample: unknown): string {
  checkValue(type, sample);
  return print('name' in type ? type.name : 'sample', contentOf(type, sample), '');
}
