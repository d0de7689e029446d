// Samples as text for people: one member a line, in the type's order, and safe to print.
import { printable } from '../core/text.js';
import { checkValue } from './check-value.js';
import { allMembers, portable, resolve, type TypeNode } from './model.js';
import { getMember, readMember } from './objects.js';
import type { UnionValue } from './unions.js';
import { carrierOf, isAbsent } from './carriers.js';

/** Elements of one collection that are shown. JSON is the form that leaves nothing out. */
const MAX_SHOWN = 100;
const MAX_LINE = 72;

function name(text: string): string {
  return /^[\w$:]+$/.test(text) ? text : printable(JSON.stringify(text));
}

function group(brackets: string, items: string[], count: number, oneLine: boolean): string {
  if (count > items.length) items.push(`… ${count - items.length} more`);
  const line = items.join(', ');
  if (items.length === 0 || oneLine) return `${brackets[0]}${line}${brackets[1]}`;
  return `${brackets[0]}\n  ${items.join('\n').replaceAll('\n', '\n  ')}\n${brackets[1]}`;
}

function formatList(element: TypeNode, list: ArrayLike<unknown>, levels: number): string {
  const items = Array.from({ length: Math.min(list.length, MAX_SHOWN) }, (_, index) =>
    levels > 1 ? formatList(element, list[index] as unknown[], levels - 1) : format(element, list[index]),
  );
  const line = items.join(', ');
  const numbers = typeof list[0] === 'number' || typeof list[0] === 'bigint';
  return group('[]', items, list.length, numbers || (line.length <= MAX_LINE && !line.includes('\n')));
}

function format(type: TypeNode, value: unknown): string {
  const node = resolve(type);
  const carrier = carrierOf(node);
  if (carrier) return printable(JSON.stringify(value));
  const record = (items: string[], count = items.length): string => group('{}', items, count, false);
  switch (node.kind) {
    case 'enum':
      return name(portable(node, value as string));
    case 'octet':
      return `0x${(value as number).toString(16).padStart(2, '0')}`;
    case 'bitmask':
      return `[${(value as string[]).map(name).join(', ')}]`;
    case 'bitset':
      return record(
        node.fields.map((field) => `${name(field.name)}: ${getMember(value as object, field.name)}`),
      );
    case 'sequence':
    case 'array':
      return formatList(node.element, value as unknown[], node.kind === 'array' ? node.dimensions.length : 1);
    case 'map': {
      const entries = [...(value as Map<unknown, unknown>)];
      const items = entries
        .slice(0, MAX_SHOWN)
        .map(([k, v]) => `${format(node.key, k)}: ${format(node.element, v)}`);
      return record(items, entries.length);
    }
    case 'struct':
      return record(
        allMembers(node).flatMap((member, index) => {
          const each = readMember(value as object, node, member, index);
          return isAbsent(member.type, each) ? [] : [`${name(member.name)}: ${format(member.type, each)}`];
        }),
      );
    case 'union': {
      const { kind, value: inner, discriminator } = value as UnionValue;
      const selected = node.cases.find((each) => each.name === kind);
      return record([
        ...(discriminator === undefined
          ? []
          : [`(discriminator): ${format(node.discriminator, discriminator)}`]),
        ...(selected ? [`${name(selected.name)}: ${format(selected.type, inner)}`] : []),
      ]);
    }
    default:
      return typeof value === 'string' ? printable(JSON.stringify(value)) : String(value);
  }
}

export function formatValue(type: TypeNode, sample: unknown): string {
  checkValue(type, sample);
  return `${'name' in type ? `${name(type.name)} ` : ''}${format(type, sample)}`;
}
