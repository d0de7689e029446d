// Compiles the function that reads a sample from XCDR (DDS-XTypes 1.3, 7.4.3.5), whatever the bytes are.
//
// In the compiled code `b` and `v` are the bytes and their DataView, `p` the position, `o` the origin of
// alignment, `e` the end of what encloses the value, and `d` the depth. Each struct, union and collection of
// non-numbers has a function, which gives the value and leaves its end in `next`.
//
// Invariants:
// - No byte is read at or past `e`, and a length is read once, because a peer may be changing the bytes.
// - Nothing is allocated for a claimed length before it is checked against the bytes that are left.
//   What takes no bytes, as defaults and empty structs do, is counted in `spent`, which has a limit.
// - What is decoded fits its type, so it can be encoded again.
import { MalformedError, messageOf } from '../core/errors.js';
import { utf8Length, type Bytes } from '../core/platform.js';
import { quote } from '../core/text.js';
import { defaultOfMember, defaultWeight, OBJECT_WEIGHT } from '../types/defaults.js';
import { NO_VALUE } from '../types/keys.js';
import { MAX_VALUE_DEPTH } from '../types/limits.js';
import {
  reachableFrom,
  allMembers,
  resolve,
  type MapNode,
  type StringNode,
  type StructMember,
  type StructNode,
  type TypeNode,
  type UnionNode,
} from '../types/model.js';
import { isInherited, makerOf, setMember } from '../types/objects.js';
import { typedArrayOf } from '../types/primitives.js';
import { impliedDiscriminator, valueOfLabel } from '../types/unions.js';
import {
  arrayPool,
  cutArray,
  ON_HEAP_BYTES,
  ELEMENT_LOOP_LIMIT,
  HOST_IS_LITTLE_ENDIAN,
  readArray,
  viewArray,
} from './arrays.js';
import { readCodes, wideSize, type PayloadForms } from './forms.js';
import {
  alignmentOf,
  firstAlignment,
  flatten,
  isDelimited,
  scalarSize,
  Sizes,
  type Aggregate,
  type Collection,
  type Version,
} from './layout.js';
import { header, LIST_END, readMemberHeader, readParameterHeader } from './member-header.js';
import { load, unpack } from './scalars.js';
import { literal, CodeBuilder } from './source.js';
import { forgetStretch, isValidText, readString, readWideString } from './strings.js';
import { carrierOf } from '../types/carriers.js';

/** Reads the value that follows an encapsulation header. */
export type DecodeBody = (bytes: Bytes, view: DataView, start: number, end: number) => unknown;

export interface DecodeOptions extends PayloadForms {
  readonly version: Version;
  readonly bigEndian?: boolean;
  /** Arrays of numbers view the bytes where they can. */
  readonly views?: boolean;
  /** Refuses bytes after the value, beyond padding. */
  readonly whole?: boolean;
}

/** The memory that one sample's defaults may take, beyond the default of its whole type and its own bytes. */
const MAX_IMPLIED_WEIGHT = 2 ** 24;

class DecodeCompiler {
  readonly #source = new CodeBuilder();
  readonly #sizes: Sizes;
  readonly #version: Version;
  readonly #littleEndian: boolean;

  constructor(readonly options: DecodeOptions) {
    this.#version = options.version;
    this.#littleEndian = !options.bigEndian;
    this.#sizes = new Sizes(options.version);
  }

  compile(type: TypeNode): DecodeBody {
    const s = this.#source;
    const { keepsOrigin } = this.options;
    const name = 'name' in type ? quote(type.name) : type.kind;
    const fail = (reason: string): never => {
      throw new MalformedError(`A sample of ${name} cannot be read: ${reason}.`);
    };
    s.add(
      `const fail = ${s.constant(fail)}, header = ${s.constant(header)};`,
      'let next = 0, size = 0, spent = 0;',
      'function short() { fail("it ends too early. The writer may have another type"); }',
      'function over(length, bound) { fail(`a length of ${length} is over its bound of ${bound}`); }',
      `function spend(weight) { if ((spent += weight) > ${MAX_IMPLIED_WEIGHT + defaultWeight(type)} + ${OBJECT_WEIGHT} * size)`,
      '  fail("its absent and empty parts would take too much memory"); }',
      // A kept origin outlives the function that moves it, so all share one variable.
      keepsOrigin ? 'let o; function main(b, v, p, e) { o = p;' : 'function main(b, v, p, e) { let o = p;',
      'const d = 0; size = e - p; spent = 0; try {',
    );
    const parts = [...reachableFrom(type)];
    const hasStrings = parts.some(({ kind }) => kind === 'string');
    const hasClasses = parts.some((part) => part.kind === 'struct' && makerOf(part) !== undefined);
    const forget = hasStrings ? `${s.constant(forgetStretch)}();` : '';
    s.add(forget);
    s.aligned = 8;
    const node = resolve(type);
    const value =
      node.kind === 'struct' || node.kind === 'union' ? this.#container(node, true) : this.#value(node, 0);
    if (this.options.whole) s.add('if (e - p >= 4) fail("bytes are left over");');
    const rethrow = (thrown: unknown): never => {
      // The stack or the heap can still run out within the limits, for a type that is wide as well as deep.
      if (thrown instanceof RangeError) fail(thrown.message);
      if (hasClasses && !(thrown instanceof MalformedError)) fail(`its class threw (${messageOf(thrown)})`);
      throw thrown;
    };
    s.add(
      `return ${value}; } catch (thrown) { ${s.constant(rethrow)}(thrown); }`,
      hasStrings ? `finally { ${forget} } }` : '}',
    );
    return s.finish(`b, v, p, ${keepsOrigin ? '_' : 'o'}, e, d`, (each) => {
      const result = this.#container(each as Collection | Aggregate, false);
      s.add(`next = p; return ${result};`);
    });
  }

  #padding(alignment: number): string {
    return alignment > this.#source.aligned ? `((o - p) & ${alignment - 1})` : '0';
  }

  #align(alignment: number): void {
    if (alignment <= this.#source.aligned) return;
    this.#source.add(`p += ${this.#padding(alignment)};`);
    this.#source.aligned = alignment;
  }

  #need(size: number | string): void {
    this.#source.add(`if (p + ${size} > e) short();`);
  }

  #word(): string {
    return this.#value({ kind: 'uint32' });
  }

  #bound(length: string, bound: number): void {
    if (bound) this.#source.add(`if (${length} > ${bound}) over(${length}, ${bound});`);
  }

  /** Reads a value that lies `levels` below the function's own, and gives its variable. */
  #value(type: TypeNode, levels = 1): string {
    const s = this.#source;
    const node = resolve(type);
    const size = scalarSize(node);
    if (node.kind === 'char16' && wideSize(this.options.wide) === 4) {
      const code = this.#word();
      s.add(`if (${code} > 0xffff) fail("a wchar does not fit in 16 bits");`);
      return unpack(s, node, code);
    }
    if (size > 0) {
      this.#align(alignmentOf(size, this.#version));
      this.#need(size);
      const bits = s.let(load(s, node, 'p', this.#littleEndian));
      s.advance(size);
      return unpack(s, node, bits);
    }
    if (node.kind === 'string' || node.kind === 'wstring') return this.#string(node);
    if (node.kind === 'sequence' && typedArrayOf(node.element))
      return this.#numbers(node.element, 0, node.bound);
    if (node.kind === 'array' && node.dimensions.length === 1 && typedArrayOf(node.element)) {
      return this.#numbers(node.element, node.dimensions[0], 0);
    }
    const value = s.let(`${s.functionFor(node)}(b, v, p, o, e, d + ${levels})`);
    s.add('p = next;');
    s.aligned = 1;
    return value;
  }

  #string({ kind, bound }: StringNode): string {
    const s = this.#source;
    const { wide } = this.options;
    if (kind === 'wstring' && wideSize(wide) === 4) return this.#codes(bound);
    const size = kind === 'wstring' && wide ? s.let(`2 * ${this.#word()}`) : this.#word();
    this.#need(size);
    // Some writers give an empty string no bytes at all, not even its NUL.
    const read =
      kind === 'wstring'
        ? `${s.constant(readWideString)}(b, p, ${size}, ${this.#littleEndian})`
        : `${size} === 0 ? "" : b[p + ${size} - 1] === 0 ? ${s.constant(readString)}(b, v, p, ${size} - 1, e) : undefined`;
    this.#bound(kind === 'wstring' ? `${size} / 2` : `${size} - 1`, bound);
    const text = s.let(`(${read}) ?? fail("a ${kind} is not valid text")`);
    if (kind === 'string' && bound) {
      // A byte that is not UTF-8 is read as U+FFFD, which takes three.
      s.add(`if (3 * (${size} - 1) > ${bound} && ${text}.includes("\\ufffd"))`);
      this.#bound(`${s.constant(utf8Length)}(${text})`, bound);
    }
    s.advance(1, size);
    return text;
  }

  /** A wide string whose characters have 32 bits. */
  #codes(bound: number): string {
    const s = this.#source;
    const count = this.#word();
    this.#need(`4 * ${count}`);
    const text = s.let(`${s.constant(readCodes)}(v, p, ${count}, ${this.#littleEndian})`);
    s.add(
      `if (${text} === undefined || !${s.constant(isValidText)}(${text})) fail("a wstring is not valid text");`,
    );
    this.#bound(`${text}.length`, bound);
    s.advance(4, count);
    return text;
  }

  #numbers(element: TypeNode, exact: number, bound: number): string {
    const s = this.#source;
    const Typed = typedArrayOf(element)!;
    const size = scalarSize(element);
    const length = exact ? String(exact) : this.#word();
    this.#bound(length, bound);
    s.block(`if (${length} > 0)`, () => this.#align(alignmentOf(size, this.#version)));
    this.#need(`${length} * ${size}`);
    const array = s.let('undefined');
    if (size === Typed.BYTES_PER_ELEMENT && (size === 1 || this.#littleEndian === HOST_IS_LITTLE_ENDIAN)) {
      const { views } = this.options;
      const bulk = `${s.constant(views ? viewArray : readArray)}(${s.constant(Typed)}, b, p, ${length} * ${size})`;
      s.add(`if (${length} > ${views ? 0 : ELEMENT_LOOP_LIMIT}) ${array} = ${bulk}; else`);
    }
    const each = Typed === Uint8Array ? 'b[p + i]' : load(s, element, `p + i * ${size}`, this.#littleEndian);
    const [make, bytes] = [`new ${s.constant(Typed)}`, `${length} * ${Typed.BYTES_PER_ELEMENT}`];
    const pooled = `const o = ${s.constant(cutArray)}(${bytes}); ${array} = ${make}(${s.constant(arrayPool)}(), o, ${length});`;
    s.add(
      `{ if (${bytes} > ${ON_HEAP_BYTES} && ${length} <= ${ELEMENT_LOOP_LIMIT}) { ${pooled} } else ${array} = ${make}(${length});`,
    );
    s.add('let i = 0;');
    if (Typed === Uint8Array) {
      // One load for four bytes takes half the time.
      s.add(`for (; i + 4 <= ${length}; i += 4) { const w = v.getInt32(p + i, true);`);
      s.add(
        `${array}[i] = w; ${array}[i + 1] = w >> 8; ${array}[i + 2] = w >> 16; ${array}[i + 3] = w >> 24; }`,
      );
    }
    s.add(`for (; i < ${length}; i++) ${array}[i] = ${each}; }`);
    s.advance(size, length);
    return array;
  }

  /** The body of the function for a type. */
  #container(node: Collection | Aggregate, isRoot: boolean): string {
    const s = this.#source;
    if (this.#sizes.least(node) === 0)
      s.add(`spend(${node.kind === 'array' ? OBJECT_WEIGHT * node.dimensions.length : OBJECT_WEIGHT});`);
    const delimited = isDelimited(node, this.#version);
    if (delimited) {
      const size = this.#word();
      this.#need(size);
      s.add(`e = p + ${size};`);
    }
    let value: string;
    if (node.kind === 'sequence') value = this.#list(node.element, [0], node.bound, 1);
    else if (node.kind === 'array') value = this.#list(flatten(node).element, flatten(node).dimensions, 0, 1);
    else if (node.kind === 'map') value = this.#map(node);
    else {
      s.add(`if (d > ${MAX_VALUE_DEPTH}) fail("it is nested more than ${MAX_VALUE_DEPTH} levels deep");`);
      value = node.kind === 'union' ? this.#union(node) : this.#struct(node, isRoot);
    }
    if (delimited) s.add('p = e;');
    return value;
  }

  /** Reads nested lists. A dimension of 0 is a sequence's. */
  #list(element: TypeNode, [exact, ...inner]: number[], bound: number, levels: number): string {
    const s = this.#source;
    if (inner.length === 0 && typedArrayOf(element)) return this.#numbers(element, exact, bound);
    const length = exact ? String(exact) : this.#word();
    this.#bound(length, bound);
    const least = inner.reduce((a, b) => a * b, this.#sizes.least(element));
    if (least > 0) this.#need(`${length} * ${least}`);
    else s.add(`spend(8 * ${length});`);
    const list = s.let(`new Array(${length})`);
    const i = s.variable();
    s.block(`for (let ${i} = 0; ${i} < ${length}; ${i}++)`, () => {
      const each =
        inner.length > 0 ? this.#list(element, inner, 0, levels + 1) : this.#value(element, levels);
      s.add(`${list}[${i}] = ${each};`);
    });
    return list;
  }

  #map(node: MapNode): string {
    const s = this.#source;
    const length = this.#word();
    this.#bound(length, node.bound);
    this.#need(`${length} * ${this.#sizes.least(node.key) + this.#sizes.least(node.element)}`);
    const map = s.let('new Map()');
    s.block(`for (let n = ${length}; n > 0; n--)`, () => {
      const key = this.#value(node.key);
      s.add(`${map}.set(${key}, ${this.#value(node.element)});`);
    });
    return map;
  }

  #struct(node: StructNode, isRoot: boolean): string {
    const s = this.#source;
    const members = allMembers(node);
    if (node.extensibility === 'mutable') return this.#object(node, this.#mutableMembers(members));
    // XCDR1 has no length for a struct, so only the outermost can be seen to end early.
    const mayEnd = node.extensibility === 'appendable' && (this.#version === 2 || isRoot);
    const values = members.map((member, index) => {
      const read = (): string => (member.optional ? this.#optional(member) : this.#value(member.type));
      if (
        !mayEnd ||
        (this.#version === 1 && index === 0) ||
        (this.#sizes.least(member.type) === 0 && !member.optional)
      )
        return read();
      const alignment = member.optional
        ? this.#version === 1
          ? 4
          : 1
        : firstAlignment(member.type, this.#version);
      const value = s.let('undefined');
      s.add(`if (p + ${this.#padding(alignment)} < e) {`);
      // Once one member is absent so are the rest, so what is known of the alignment stays true for them.
      s.add(`${value} = ${read()}; } else { p = e; ${this.#absent(member, value)} }`);
      return value;
    });
    return this.#object(node, values);
  }

  /** The statement for a member that the writer's version of the type lacks. */
  #absent(member: StructMember, value: string): string {
    if (member.key) return `fail(${literal(`its key ${quote(member.name)} is absent`)});`;
    if (member.optional) return '';
    const carrier = carrierOf(member.type);
    // The schema may have a default.
    if (carrier?.schema) return `${value} = ${this.#source.constant(carrier.unpack)}("", fail);`;
    return `spend(${defaultWeight(member.type)}); ${value} = ${this.#source.constant(defaultOfMember)}(${this.#source.constant(member)});`;
  }

  #optional(member: StructMember): string {
    const s = this.#source;
    const value = s.let('undefined');
    const read = (): void => s.add(`${value} = ${this.#value(member.type)};`);
    if (this.#version === 2) s.block(`if (${this.#value({ kind: 'bool' })})`, read);
    else this.#framed(() => s.block('if (p < e)', read));
    return value;
  }

  /** Reads a member header, confines `body` to the member, and moves past it. */
  #framed(body: () => void): void {
    const s = this.#source;
    this.#align(4);
    const [end, origin] = [s.let('e'), s.let('o')];
    const readHeader = s.constant(this.#version === 1 ? readParameterHeader : readMemberHeader);
    s.add(`p = ${readHeader}(v, p, e, ${this.#littleEndian}); e = header.end;`);
    const { keepsOrigin } = this.options;
    s.add(keepsOrigin ? `if (header.id !== ${LIST_END}) o = p;` : 'o = p;');
    s.aligned = 8;
    body();
    s.add(`p = e; e = ${end};`, keepsOrigin ? '' : `o = ${origin};`);
    s.aligned = 1;
  }

  /** Reads members to the end of a mutable type. `cases` adds those that are known; others are skipped. */
  #memberList(cases: () => void): void {
    const s = this.#source;
    const more = s.let('true');
    s.block(`while (${this.#version === 1 ? more : 'p + ((o - p) & 3) < e'})`, () =>
      this.#framed(() => {
        s.add('switch (header.id) {', `case ${LIST_END}: ${more} = false; break;`);
        cases();
        s.add(
          'default: if (header.mustUnderstand) fail(`member ${header.id} is unknown, but must be understood`); }',
        );
      }),
    );
  }

  #mutableMembers(members: readonly StructMember[]): string[] {
    const s = this.#source;
    const values = members.map(() => s.let('undefined'));
    this.#memberList(() =>
      members.forEach((member, index) => {
        s.add(`case ${member.id}: ${member.optional && this.#version === 1 ? 'if (p < e)' : ''} {`);
        s.aligned = 8;
        s.add(`${values[index]} = ${this.#value(member.type)}; } break;`);
      }),
    );
    members.forEach((member, i) =>
      s.add(`if (${values[i]} === undefined) { ${this.#absent(member, values[i])} }`),
    );
    return values;
  }

  /** Makes a struct's sample: a literal up to the first optional member, so that the order is kept. */
  #object(node: StructNode, values: string[]): string {
    const s = this.#source;
    const carrier = carrierOf(node);
    if (carrier) return s.let(`${s.constant(carrier.unpack)}(${values[0]}, fail)`);
    if (node.tuple) return s.let(`[${values.join()}]`);
    const members = allMembers(node);
    const firstOptional = members.findIndex((member) => member.optional);
    const fixed = firstOptional < 0 ? members.length : firstOptional;
    const names = members.slice(0, fixed).map(({ name }) => name);
    const object = s.let(s.object(names, values));
    for (let i = fixed; i < members.length; i++) {
      const name = literal(members[i].name);
      const set = isInherited(members[i].name)
        ? `${s.constant(setMember)}(${object}, ${name}, ${values[i]});`
        : `${object}[${name}] = ${values[i]};`;
      s.add(members[i].optional ? `if (${values[i]} !== undefined) ${set}` : set);
    }
    const maker = makerOf(node);
    return maker ? s.let(`${s.constant(maker)}(${object})`) : object;
  }

  #union(node: UnionNode): string {
    const s = this.#source;
    const member = (type: TypeNode): string => {
      if (node.extensibility !== 'mutable') return this.#value(type);
      const value = s.let('undefined');
      this.#framed(() => s.add(`${value} = ${this.#value(type)};`));
      return value;
    };
    const discriminator = member(node.discriminator);
    const union = s.let('undefined');
    const { aligned } = s;
    s.add(`switch (${discriminator}) {`);
    for (const each of node.cases) {
      for (const label of each.labels) s.add(`case ${literal(valueOfLabel(node.discriminator, label)!)}:`);
      s.add(each.isDefault ? 'default: {' : '{');
      s.aligned = aligned;
      s.add(
        `${union} = { kind: ${literal(each.name)}${each.type === NO_VALUE ? '' : `, value: ${member(each.type)}`} };`,
      );
      const implied = impliedDiscriminator(node, each);
      if (implied !== undefined) {
        s.add(`if (${discriminator} !== ${literal(implied)}) ${union}.discriminator = ${discriminator};`);
      }
      s.add('break; }');
    }
    if (!node.cases.some((each) => each.isDefault)) {
      s.add(`default: ${union} = { kind: undefined, discriminator: ${discriminator} };`);
    }
    s.add('}');
    s.aligned = 1;
    if (node.extensibility === 'mutable') this.#memberList(() => {});
    return union;
  }
}

/** The type must have passed `checkType`. The function throws `MalformedError`. */
export function compileDecode(type: TypeNode, options: DecodeOptions): DecodeBody {
  return new DecodeCompiler(options).compile(type);
}
