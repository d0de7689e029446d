// fast-check arbitraries for valid types and for their values, in the form that a reader gets them.
import fc from 'fast-check';
import { t } from '../../dist/src/types/builders.js';
import { allMembers, resolve } from '../../dist/src/types/model.js';
import { makeStruct, setMember } from '../../dist/src/types/objects.js';
import { fieldRange, PRIMITIVES, typedArrayOf } from '../../dist/src/types/primitives.js';
import { caseOf, impliedDiscriminator, valueOfLabel } from '../../dist/src/types/unions.js';

const PLAIN_NAMES = ['a', 'b', 'c', 'x', 'y', 'seq', 'value', 'kind', 'length', 'Mixed_1'];
const HOSTILE_NAMES = [
  '__proto__',
  'constructor',
  'toString',
  'say "hi"',
  "');throw 1;//",
  '${x}`\\\n\u2028',
  'é',
];

const extensibility = fc.constantFrom('final', 'appendable', 'mutable');
const bound = fc.constantFrom(0, 0, 1, 5, 70);
const object = (entries) => Object.fromEntries(entries);

/**
 * Structs that a topic can have, with members of every kind. `hostileNames: false` keeps to identifiers,
 * and `exclude` lists kinds to leave out, among them 'tuple', 'recursive' and 'inheritance'.
 */
export function arbitraryType({ depth = 3, hostileNames = true, exclude = [] } = {}) {
  let count = 0;
  const fresh = () => `test::T${count++}`;
  const name = fc.constantFrom(...PLAIN_NAMES, ...(hostileNames ? HOSTILE_NAMES : []));
  const named = (each, minLength, maxLength) =>
    fc.uniqueArray(fc.tuple(name, each), { minLength, maxLength, selector: ([key]) => key });
  const anyOf = (kinds) =>
    fc.oneof(...Object.entries(kinds).flatMap(([k, v]) => (exclude.includes(k) ? [] : [v])));
  const primitives = (kinds) =>
    fc.constantFrom(...kinds.filter((k) => !exclude.includes(k)).map((k) => t[k]));

  const enumType = fc
    .tuple(named(fc.constant(), 1, 10), fc.constantFrom(8, 16, 32), fc.constantFrom(1, 1, 7))
    .map(([names, bitBound, step]) =>
      t.enum(fresh(), object(names.map(([n], i) => [n, i * step])), { bitBound }),
    );
  const countable = fc.oneof(
    primitives(['bool', 'char8', 'int8', 'uint16', 'int32', 'uint32', 'int64']),
    enumType,
  );
  const text = anyOf({ string: bound.map(t.string), wstring: bound.map(t.wstring) });
  const field = fc.constantFrom(
    1,
    9,
    { bits: 1, type: t.bool },
    { bits: 5, type: t.int8 },
    { bits: 16, type: t.uint64 },
    { padding: 3 },
  );
  const leaf = anyOf({
    primitive: { weight: 5, arbitrary: primitives(Object.keys(PRIMITIVES)) },
    text: { weight: 2, arbitrary: text },
    enum: enumType,
    bitmask: fc
      .tuple(named(fc.constant(), 1, 4), fc.constantFrom(4, 16, 32, 64))
      .map(([names, bitBound]) =>
        t.bitmask(fresh(), object(names.map(([n], i) => [n, ((i + 1) * bitBound) / 4 - 1])), { bitBound }),
      ),
    bitset: named(field, 1, 4).map((fields) => t.bitset(fresh(), object(fields))),
  });

  /** Keys hold no maps and no recursion, so a member that would is not made one. */
  function asMember([type, role, options], index) {
    const member = t.member(type, options === 'id' ? { id: 20_000 - 100 * index } : options);
    if (role !== 'key') return role === 'optional' ? t.optional(member) : member;
    try {
      t.struct('Probe', { member: t.key(member) });
      return t.key(member);
    } catch {
      return member;
    }
  }

  function struct(inner) {
    const member = fc.tuple(
      inner,
      fc.constantFrom('plain', 'plain', 'plain', 'key', 'optional'),
      fc.constantFrom({}, {}, {}, 'id', { hashId: true }, { mustUnderstand: true }),
    );
    const forms = ['plain', 'plain', 'tuple', 'inheritance', 'recursive'].filter(
      (form) => !exclude.includes(form),
    );
    return fc
      .tuple(named(member, 0, 5), extensibility, fc.constantFrom(...forms))
      .map(([list, extensibility, form]) => {
        const members = list.map(([key, each], index) => [key, asMember(each, index)]);
        const options = { extensibility };
        if (form === 'tuple')
          return t.tuple(
            fresh(),
            members.map(([, each]) => each),
            options,
          );
        if (form === 'recursive') {
          return t.recursive((self) =>
            t.struct(
              fresh(),
              { ...object(members), next: t.optional(self), children: t.sequence(self) },
              options,
            ),
          );
        }
        if (form === 'inheritance')
          options.extends = t.struct(fresh(), object(members.splice(0, 2)), { extensibility });
        return t.struct(fresh(), object(members), options);
      });
  }

  function union(inner) {
    return fc
      .tuple(
        countable,
        named(fc.tuple(inner, fc.integer({ min: 1, max: 2 })), 1, 3),
        fc.boolean(),
        extensibility,
      )
      .map(([discriminator, list, hasDefault, extensibility]) => {
        const free =
          discriminator.literals?.map((each) => each.name) ??
          [1, 0, -3, 65, 100, 7]
            .map((label) => valueOfLabel(discriminator, label))
            .filter((v) => v !== undefined);
        const cases = [];
        for (const [index, [key, [type, labels]]] of list.entries()) {
          if (free.length === 0) break;
          cases.push([
            key,
            hasDefault && index === list.length - 1
              ? t.default(type)
              : t.case(type, ...free.splice(0, labels)),
          ]);
        }
        return t.union(fresh(), discriminator, object(cases), { extensibility });
      });
  }

  let inner = leaf;
  for (let level = 1; level < depth; level++) {
    const dimensions = fc.array(fc.integer({ min: 1, max: 3 }), { minLength: 1, maxLength: 2 });
    inner = anyOf({
      leaf: { weight: 4, arbitrary: leaf },
      sequence: {
        weight: 2,
        arbitrary: fc.tuple(inner, bound).map(([element, n]) => t.sequence(element, n)),
      },
      array: fc.tuple(inner, dimensions).map(([element, lengths]) => t.array(element, ...lengths)),
      map: fc
        .tuple(fc.oneof(countable, text), inner, bound)
        .map(([key, element, n]) => t.map(key, element, n)),
      alias: inner.map((target) => t.alias(fresh(), target)),
      struct: { weight: 2, arbitrary: struct(inner) },
      union: union(inner),
    });
  }
  return struct(inner);
}

function arbitraryText({ kind, bound }) {
  const ascii = fc.string({ maxLength: 80, size: 'max' });
  const any = fc.string({ unit: 'binary', maxLength: 12 }).map((text) => text.replaceAll('\0', ''));
  return fc.oneof(ascii, any).map((text) => {
    const chars = [...text];
    const size = () => (kind === 'string' ? Buffer.byteLength(chars.join('')) : chars.join('').length);
    while (bound > 0 && size() > bound) chars.pop();
    return chars.join('');
  });
}

function arbitraryInteger([min, max], big) {
  return fc.bigInt({ min: BigInt(min), max: BigInt(max) }).map((value) => (big ? value : Number(value)));
}

function arbitraryPrimitive(kind) {
  const { range, size } = PRIMITIVES[kind];
  if (range) return arbitraryInteger(range, size === 8);
  if (kind === 'bool') return fc.boolean();
  if (kind.startsWith('char')) return fc.nat(256 ** size - 1).map((code) => String.fromCharCode(code));
  return kind === 'float32' ? fc.float() : fc.double();
}

function arbitraryList(element, lengths, path) {
  const Typed = typedArrayOf(element);
  return fc.array(valuesOf(element, path), lengths).map((list) => (Typed ? Typed.from(list) : list));
}

function arbitraryUnion(node, path) {
  const labels = node.cases.flatMap((each) =>
    each.labels.map((label) => valueOfLabel(node.discriminator, label)),
  );
  return fc
    .oneof(valuesOf(node.discriminator, path), ...labels.map((label) => fc.constant(label)))
    .chain((discriminator) => {
      const selected = caseOf(node, discriminator);
      if (!selected) return fc.constant({ kind: undefined, discriminator });
      const stated = discriminator === impliedDiscriminator(node, selected) ? {} : { discriminator };
      return valuesOf(selected.type, path).map((value) => ({ kind: selected.name, value, ...stated }));
    });
}

/** `path` holds the structs around the value. Recursion stops where one of them would appear a third time. */
function valuesOf(type, path) {
  const node = resolve(type);
  const exhausted = (part) => path.filter((each) => each === resolve(part)).length >= 2;
  const Typed = node.element && typedArrayOf(node.element);
  switch (node.kind) {
    case 'string':
    case 'wstring':
      return arbitraryText(node);
    case 'enum':
      return fc.constantFrom(...node.literals.map(({ name }) => name));
    case 'bitmask':
      return fc.subarray(node.flags.map(({ name }) => name));
    case 'bitset': {
      const fields = node.fields.map((field) =>
        field.holder === 'bool'
          ? fc.boolean()
          : arbitraryInteger(fieldRange(field), field.holder.endsWith('64')),
      );
      return fc.tuple(...fields).map((values) => {
        const value = {};
        node.fields.forEach(({ name }, index) => setMember(value, name, values[index]));
        return value;
      });
    }
    case 'sequence': {
      if (exhausted(node.element)) return fc.constant([]);
      const maxLength = Math.min(node.bound || Infinity, Typed ? 90 : 2);
      return arbitraryList(node.element, { maxLength, size: 'max' }, path);
    }
    case 'array': {
      const [length, ...dimensions] = node.dimensions;
      const row = dimensions.length > 0 ? { ...node, dimensions } : node.element;
      return arbitraryList(row, { minLength: length, maxLength: length }, path);
    }
    case 'map': {
      if (exhausted(node.element)) return fc.constant(new Map());
      const entry = fc.tuple(valuesOf(node.key, path), valuesOf(node.element, path));
      return fc.array(entry, { maxLength: Math.min(node.bound || 2, 2) }).map((entries) => new Map(entries));
    }
    case 'struct': {
      const members = allMembers(node).map((member) => {
        if (!member.optional) return valuesOf(member.type, [...path, node]);
        if (exhausted(member.type)) return fc.constant(undefined);
        return fc.option(valuesOf(member.type, [...path, node]), { nil: undefined, freq: 2 });
      });
      return fc.tuple(...members).map((values) => makeStruct(node, values));
    }
    case 'union':
      return arbitraryUnion(node, path);
    default:
      return arbitraryPrimitive(node.kind);
  }
}

/** Values of a type. */
export function arbitraryValue(type) {
  return valuesOf(type, []);
}

/** Pairs of a type and one of its values. The options are those of `arbitraryType`. */
export function arbitraryTypeAndValue(options) {
  return arbitraryType(options).chain((type) => fc.tuple(fc.constant(type), arbitraryValue(type)));
}
