// Writes C that fills idlc's structs with samples, by member name, so that no CDR of Weft's is involved.
import { allMembers, resolve } from '../../../dist/src/types/model.js';
import { impliedDiscriminator } from '../../../dist/src/types/unions.js';

const cName = (type) => type.name.replaceAll('::', '_');
const cString = (text) =>
  `"${[...Buffer.from(text)].map((byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('')}"`;
const allocate = (pointer, count) => `${pointer} = calloc(${count}, sizeof *${pointer});`;

function fillMembers(struct, target, value) {
  const inherited = struct.base ? fillMembers(struct.base, `${target}.parent`, value) : [];
  const own = struct.members.flatMap((member) => {
    const each = value[struct.tuple ? allMembers(struct).indexOf(member) : member.name];
    const place = `${target}.${member.name}`;
    if (each === undefined) return [];
    if (!member.optional || member.type.kind === 'string') return fill(member.type, place, each);
    return [allocate(place, 1), ...fill(member.type, `(*${place})`, each)];
  });
  return [...inherited, ...own];
}

function fill(type, target, value) {
  const node = resolve(type);
  const elements = (element, list) => [...value].flatMap((each, i) => fill(element, `${list}[${i}]`, each));
  switch (node.kind) {
    case 'struct':
      return fillMembers(node, target, value);
    case 'union': {
      const selected = node.cases.find(({ name }) => name === value.kind);
      return [
        ...fill(
          node.discriminator,
          `${target}._d`,
          value.discriminator ?? impliedDiscriminator(node, selected),
        ),
        ...(selected ? fill(selected.type, `${target}._u.${selected.name}`, value.value) : []),
      ];
    }
    case 'sequence':
      return [
        `${target}._length = ${target}._maximum = ${value.length};`,
        allocate(`${target}._buffer`, value.length),
        ...elements(node.element, `${target}._buffer`),
      ];
    case 'array': {
      const dimensions = node.dimensions.slice(1);
      return elements(dimensions.length > 0 ? { ...node, dimensions } : node.element, target);
    }
    case 'string':
      return [node.bound ? `strcpy(${target}, ${cString(value)});` : `${target} = ${cString(value)};`];
    case 'enum':
    case 'bitmask':
      return [
        `${target} = 0${[value]
          .flat()
          .map((name) => ` | corpus_${name}`)
          .join('')};`,
      ];
    case 'char8':
      return [`${target} = (char)${value.charCodeAt(0)};`];
    default:
      return [`${target} = ${value}${{ int64: 'LL', uint64: 'ULL' }[node.kind] ?? ''};`];
  }
}

/** The text of `samples.h`, for a list of `{ type, sample }`. */
export function cSamples(list) {
  const functions = list.map(({ type, sample }, index) =>
    [
      `static void *make${index}(void) {`,
      `${cName(type)} *s;`,
      allocate('s', 1),
      ...fill(type, '(*s)', sample),
      'return s; }',
    ].join('\n'),
  );
  const table = list.map(({ type }, index) => `{&${cName(type)}_desc, make${index}}`);
  return `${functions.join('\n')}\nstatic const struct sample samples[] = {${table.join()}};\n`;
}
