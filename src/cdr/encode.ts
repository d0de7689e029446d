// Compiles the function that checks a sample and writes it as XCDR (DDS-XTypes 1.3, 7.4.3.5).
//
// In the compiled code `x` is the value, `b` and `v` the bytes and their DataView, `p` the position, `o` the
// origin of alignment, `l` the limit and `d` the depth. Each struct, union and collection of non-numbers has
// a function, which gives the new position, or -1 when there is no room. Every property is read once, so a
// getter cannot change a value between its check and its use.
import { isMap } from '../core/platform.js';
import { checkValue } from '../types/check-value.js';
import { NO_VALUE } from '../types/keys.js';
import { MAX_VALUE_DEPTH } from '../types/limits.js';
import {
  allMembers,
  resolve,
  type MapNode,
  type StringNode,
  type StructNode,
  type TypeNode,
  type UnionNode,
} from '../types/model.js';
import { isList, propertyOf } from '../types/objects.js';
import { misfit } from '../types/path.js';
import { bitFieldOf, fieldRange, typedArrayOf } from '../types/primitives.js';
import { impliedDiscriminator, valueOfLabel } from '../types/unions.js';
import { ELEMENT_LOOP_LIMIT, HOST_IS_LITTLE_ENDIAN, writeArray, writeBytes } from './arrays.js';
import { wideCodes, wideSize, type PayloadForms, type WideForm } from './forms.js';
import {
  alignmentOf,
  encapsulationOf,
  flatten,
  HEADER_SIZE,
  isDelimited,
  PID_EXTENDED,
  PID_LIST_END,
  PID_MUST_UNDERSTAND,
  scalarSize,
  Sizes,
  type Aggregate,
  type Collection,
  type Version,
} from './layout.js';
import type { Memory } from './memory.js';
import { Reserved } from './reserved.js';
import { pack, store } from './scalars.js';
import { literal, valueOf, CodeBuilder } from './source.js';
import { INVALID, isValidText, sizeOfString, writeString } from './strings.js';
import { carrierOf, isJson, type Carrier } from '../types/carriers.js';

export type Encode = (sample: unknown, memory: Memory, start: number, limit: number) => number;
export type Measure = (sample: unknown) => number;

export interface EncodeOptions extends PayloadForms {
  readonly version: Version;
  readonly bigEndian?: boolean;
  /** Accepts a `Reserved` in place of numbers. */
  readonly reserving?: boolean;
  /** The type that the encapsulation header describes, when it is another. */
  readonly headerOf?: TypeNode;
}

interface Framed {
  readonly id: number;
  readonly type: TypeNode;
  readonly optional?: boolean;
  readonly mustUnderstand?: boolean;
}

/** What the compiled code throws for a value that does not fit. `checkValue` then says where and why. */
const REFUSED = Symbol('refused');

/** The length code of an EMHEADER. From 5 up, the value's own first word gives its length (7.4.3.4.2). */
function lengthCodeOf(type: TypeNode, wide: WideForm | undefined): number {
  const node = resolve(type);
  if (wide && node.kind === 'wstring') return 4;
  const size = scalarSize(node);
  if (size > 0) return Math.log2(size);
  if (node.kind === 'string' || node.kind === 'wstring') return 5;
  if (node.kind === 'struct' || node.kind === 'union') return 4;
  if (isDelimited(node as Collection, 2)) return 5;
  return (node.kind === 'sequence' && { 1: 5, 4: 6, 8: 7 }[scalarSize(node.element)]) || 4;
}

class EncodeCompiler {
  readonly #source = new CodeBuilder();
  readonly #sizes: Sizes;
  readonly #version: Version;
  readonly #littleEndian: boolean;

  constructor(
    readonly options: EncodeOptions,
    /** Without it, the code only counts. */
    readonly writing: boolean,
  ) {
    this.#version = options.version;
    this.#littleEndian = !options.bigEndian;
    this.#sizes = new Sizes(options.version);
  }

  compile<F>(type: TypeNode): F {
    const s = this.#source;
    const explain = (thrown: unknown, sample: unknown): unknown => {
      if (thrown !== REFUSED) return thrown;
      checkValue(type, sample, (x) =>
        this.options.reserving && x instanceof Reserved ? x.length : undefined,
      );
      return misfit(type, [], 'changed while it was being written');
    };
    const { keepsOrigin } = this.options;
    // A kept origin outlives the function that moves it, so all share one variable.
    s.add(`function refuse() { throw ${s.constant(REFUSED)}; }`, keepsOrigin ? 'let o;' : '');
    s.add(
      this.writing
        ? 'function main(x, { bytes: b, view: v }, p, l) {'
        : 'function main(x) { let b, v, l, p = 0;',
    );
    s.add(`const start = p, d = 0; p += ${HEADER_SIZE}; ${keepsOrigin ? '' : 'let '}o = p;`, 'try {');
    s.aligned = 8;
    const node = resolve(type);
    if (node.kind === 'struct' || node.kind === 'union') this.#container(node);
    else this.#value(node, 'x', 0);
    s.add(`} catch (thrown) { throw ${s.constant(explain)}(thrown, x); }`);
    const padding = s.let(s.aligned >= 4 ? '0' : '(o - p) & 3');
    this.#room(4, 0);
    const id = encapsulationOf(this.options.headerOf ?? type, this.#version) + Number(this.#littleEndian);
    this.#write(`v.setUint32(start, ${id << 16} | ${padding});`);
    s.add('return p; }');
    return s.finish(`x, b, v, p, ${keepsOrigin ? '_' : 'o'}, l, d`, (each) => {
      this.#container(each as Collection | Aggregate);
      s.add('return p;');
    });
  }

  #write(statement: string): void {
    if (this.writing) this.#source.add(statement);
  }

  /** Pads with zeros, and makes sure that `size` more bytes fit. */
  #room(alignment: number, size: number | string): void {
    const s = this.#source;
    const padding = `(o - p) & ${alignment - 1}`;
    if (alignment <= s.aligned) this.#write(`if (p + ${size} > l) return -1;`);
    else if (!this.writing) s.add(`p += ${padding};`);
    else s.add(`{ let n = ${padding}; if (p + n + ${size} > l) return -1; for (; n > 0; n--) b[p++] = 0; }`);
    s.aligned = Math.max(s.aligned, alignment);
  }

  #word(value: number | string): void {
    this.#room(4, 4);
    this.#write(`v.setUint32(p, ${value}, ${this.#littleEndian});`);
    this.#source.advance(4);
  }

  #halves(first: number, second: number): void {
    this.#word(this.#littleEndian ? second * 0x10000 + first : first * 0x10000 + second);
  }

  /** Writes something after a word that holds its length. */
  #delimited(body: () => void): void {
    this.#room(4, 4);
    this.#source.advance(4);
    const start = this.#source.let('p');
    body();
    this.#write(`v.setUint32(${start} - 4, p - ${start}, ${this.#littleEndian});`);
  }

  /** Checks and writes the value in variable `x`, which lies `levels` below the function's own. */
  #value(type: TypeNode, x: string, levels = 1): void {
    const s = this.#source;
    const node = resolve(type);
    const size = scalarSize(node);
    if (node.kind === 'char16' && wideSize(this.options.wide) === 4) this.#word(pack(s, node, x));
    else if (size > 0) {
      const packed = pack(s, node, x);
      this.#room(alignmentOf(size, this.#version), size);
      this.#write(store(s, node, 'p', packed, this.#littleEndian));
      s.advance(size);
    } else if (node.kind === 'string') this.#string(node, x);
    else if (node.kind === 'wstring') this.#wideString(node, x);
    else if (node.kind === 'sequence' && typedArrayOf(node.element))
      this.#numbers(node.element, x, 0, node.bound);
    else if (node.kind === 'array' && node.dimensions.length === 1 && typedArrayOf(node.element)) {
      this.#numbers(node.element, x, node.dimensions[0], 0);
    } else if (node !== NO_VALUE) {
      s.add(`p = ${s.functionFor(node)}(${x}, b, v, p, o, l, d + ${levels});`);
      this.#write('if (p < 0) return -1;');
      s.aligned = 1;
    }
  }

  #string({ bound }: StringNode, x: string): void {
    const s = this.#source;
    s.add(`if (typeof ${x} !== "string"${bound ? ` || ${x}.length > ${bound}` : ''}) refuse();`);
    this.#room(4, 4);
    const size = s.let(
      this.writing ? `${s.constant(writeString)}(b, v, p + 4, l, ${x})` : `${s.constant(sizeOfString)}(${x})`,
    );
    s.add(`if (${size} < 0) return ${size} === ${INVALID} ? refuse() : -1;`);
    if (bound) s.add(`if (${size} > ${bound}) refuse();`);
    this.#write(`v.setUint32(p, ${size} + 1, ${this.#littleEndian});`);
    s.advance(1, `(${size} + 5)`);
  }

  #wideString({ bound }: StringNode, x: string): void {
    const s = this.#source;
    s.add(`if (typeof ${x} !== "string" || !${s.constant(isValidText)}(${x})) refuse();`);
    const length = this.#length(`${x}.length`, 0, bound);
    const { wide } = this.options;
    if (wide && wideSize(wide) === 4) {
      const codes = s.let(`${s.constant(wideCodes)}(${x}, ${literal(wide)})`);
      return this.#numbers({ kind: 'uint32' }, codes, 0, 0);
    }
    this.#word(wide ? length : `2 * ${length}`);
    this.#room(1, `2 * ${length}`);
    this.#write(
      `for (let i = 0; i < ${length}; i++) v.setUint16(p + 2 * i, ${x}.charCodeAt(i), ${this.#littleEndian});`,
    );
    s.advance(2, length);
  }

  /** Checks a length against the one that it must be, or else against a bound. */
  #length(expression: string, exact: number, bound: number): string {
    const length = this.#source.let(expression);
    if (exact || bound) this.#source.add(`if (${length} ${exact ? `!== ${exact}` : `> ${bound}`}) refuse();`);
    return exact ? String(exact) : length;
  }

  #numbers(element: TypeNode, x: string, exact: number, bound: number): void {
    const s = this.#source;
    const Typed = typedArrayOf(element)!;
    const size = scalarSize(element);
    const sameBytes = size === Typed.BYTES_PER_ELEMENT;
    const typed = s.let(`${x} instanceof ${s.constant(Typed)}`);
    const reserved =
      this.options.reserving && sameBytes ? s.let(`${x} instanceof ${s.constant(Reserved)}`) : 'false';
    s.add(`if (!${typed} && !${reserved} && !${s.constant(isList)}(${x})) refuse();`);
    const length = this.#length(`${x}.length`, exact, bound);
    if (!exact) this.#word(length);
    // An empty sequence has no padding for its first element.
    s.block(`if (${length} > 0)`, () => this.#room(alignmentOf(size, this.#version), `${length} * ${size}`));
    const loop = `for (let i = 0; i < ${length}; i++)`;
    const put = (value: string): string => store(s, element, `p + i * ${size}`, value, this.#littleEndian);
    s.add(`if (${reserved}) { ${x}.arrayType = ${s.constant(Typed)};`);
    s.add(`${x}.offset = p;`);
    s.add(`} else if (${typed}) {`);
    if (Typed === Uint8Array) this.#write(`${s.constant(writeBytes)}(b, v, p, ${x}, ${length});`);
    else {
      if (sameBytes && this.#littleEndian === HOST_IS_LITTLE_ENDIAN) {
        this.#write(
          `if (${length} > ${ELEMENT_LOOP_LIMIT}) ${s.constant(writeArray)}(b, p, ${x}, ${length} * ${size}); else`,
        );
      }
      this.#write(`${loop} ${put(`${x}[i]`)}`);
    }
    s.add(`} else ${loop} {`);
    this.#write(put(pack(s, element, s.let(`${x}[i]`))));
    s.add('}');
    s.advance(size, length);
  }

  /** The body of the function for a type, whose value is `x`. */
  #container(node: Collection | Aggregate): void {
    if (node === NO_VALUE) return;
    const body = (): void => {
      if (node.kind === 'sequence') return this.#list(node.element, 'x', [0], node.bound, 1);
      if (node.kind === 'map') return this.#map(node);
      if (node.kind === 'array')
        return this.#list(flatten(node).element, 'x', flatten(node).dimensions, 0, 1);
      const carrier = carrierOf(node);
      if (carrier) return this.#carried(node as StructNode, carrier);
      this.#source.add(`if (typeof x !== "object" || x === null || d > ${MAX_VALUE_DEPTH}) refuse();`);
      if (node.kind === 'struct') this.#struct(node);
      else this.#union(node);
      if (node.extensibility === 'mutable' && this.#version === 1)
        this.#halves(PID_LIST_END | PID_MUST_UNDERSTAND, 0);
    };
    if (isDelimited(node, this.#version)) this.#delimited(body);
    else body();
  }

  /** Writes nested lists. A dimension of 0 is a sequence's. */
  #list(element: TypeNode, x: string, [exact, ...inner]: number[], bound: number, levels: number): void {
    const s = this.#source;
    if (inner.length === 0 && typedArrayOf(element)) return this.#numbers(element, x, exact, bound);
    s.add(`if (!${s.constant(isList)}(${x})) refuse();`);
    const length = this.#length(`${x}.length`, exact, bound);
    if (!exact) this.#word(length);
    const i = s.variable();
    s.block(`for (let ${i} = 0; ${i} < ${length}; ${i}++)`, () => {
      const each = s.let(`${x}[${i}]`);
      if (inner.length > 0) this.#list(element, each, inner, 0, levels + 1);
      else this.#value(element, each, levels);
    });
  }

  #map(node: MapNode): void {
    const s = this.#source;
    s.add(`if (!(x instanceof Map) && !${s.constant(isMap)}(x)) refuse();`);
    const left = this.#length('x.size', 0, node.bound);
    this.#word(left);
    s.block('for (const [key, element] of x)', () => {
      s.add(`if (--${left} < 0) refuse();`);
      this.#value(node.key, 'key');
      this.#value(node.element, 'element');
    });
    s.add(`if (${left} !== 0) refuse();`);
  }

  #carried({ members: [only] }: StructNode, carrier: Carrier): void {
    const s = this.#source;
    this.#value(
      only.type,
      s.let(`${s.constant(carrier.problem)}(x) ? refuse() : ${s.constant(carrier.pack)}(x)`),
    );
  }

  #struct(node: StructNode): void {
    const s = this.#source;
    const members = allMembers(node);
    if (node.tuple) s.add(`if (!Array.isArray(x) || x.length > ${members.length}) refuse();`);
    members.forEach((member, index) => {
      const x = s.let(valueOf(s, 'x', member, propertyOf(node, member, index)));
      if (member.bits) {
        const [least, greatest] = fieldRange(bitFieldOf(member));
        s.add(`if (typeof ${x} !== "symbol" && (${x} < ${least}n || ${x} > ${greatest}n)) refuse();`);
      }
      if (!member.optional) return this.#member(node, member, x);
      const present = s.let(
        isJson(member.type) ? `${x} !== undefined` : `${x} !== undefined && ${x} !== null`,
      );
      const mutable = node.extensibility === 'mutable';
      if (!mutable && this.#version === 1) {
        return this.#parameter(member, () =>
          s.block(`if (${present})`, () => this.#parameterValue(member, x)),
        );
      }
      if (!mutable) this.#value({ kind: 'bool' }, present);
      s.block(`if (${present})`, () => this.#member(node, member, x));
    });
  }

  #union(node: UnionNode): void {
    const s = this.#source;
    const [kind, value, discriminator] = ['kind', 'value', 'discriminator'].map((name) => s.let(`x.${name}`));
    s.add(`if (${discriminator} === undefined) switch (${kind}) {`);
    for (const each of node.cases) {
      const implied = impliedDiscriminator(node, each);
      if (implied !== undefined)
        s.add(`case ${literal(each.name)}: ${discriminator} = ${literal(implied)}; break;`);
    }
    s.add('}');
    this.#member(node, { id: 0, type: node.discriminator }, discriminator);
    const { aligned } = s;
    s.add(`switch (${discriminator}) {`);
    for (const each of node.cases) {
      for (const label of each.labels) s.add(`case ${literal(valueOfLabel(node.discriminator, label)!)}:`);
      s.add(each.isDefault ? 'default: {' : '{', `if (${kind} !== ${literal(each.name)}) refuse();`);
      s.aligned = aligned;
      if (each.type !== NO_VALUE) this.#member(node, each, value);
      s.add('break; }');
    }
    if (!node.cases.some((each) => each.isDefault)) {
      s.add(`default: if (${kind} !== undefined || ${value} !== undefined) refuse();`);
    }
    s.add('}');
    s.aligned = 1;
  }

  #member(owner: Aggregate, member: Framed, x: string): void {
    if (owner.extensibility !== 'mutable') return this.#value(member.type, x);
    if (this.#version === 1) return this.#parameter(member, () => this.#parameterValue(member, x));
    // A key gets the must-understand flag only when it is marked so: some vendors drop the sample otherwise.
    const lengthCode = lengthCodeOf(member.type, this.options.wide);
    this.#word((member.mustUnderstand ? 2 ** 31 : 0) + lengthCode * 2 ** 28 + member.id);
    if (lengthCode === 4) this.#delimited(() => this.#value(member.type, x));
    else this.#value(member.type, x);
  }

  /** An XCDR1 parameter. Its value is aligned as if it began the stream. */
  #parameter({ id, type, mustUnderstand }: Framed, body: () => void): void {
    const s = this.#source;
    const flag = mustUnderstand ? PID_MUST_UNDERSTAND : 0;
    const short = this.#sizes.isShortParameter(id, type);
    if (short) this.#halves(id | flag, 0);
    else {
      this.#halves(PID_EXTENDED | PID_MUST_UNDERSTAND, 8);
      this.#word(id | (flag << 16));
      this.#word(0);
    }
    const [origin, start] = [s.let('o'), s.let('p')];
    s.add('o = p;');
    s.aligned = 8;
    body();
    const length = short ? `setUint16(${start} - 2` : `setUint32(${start} - 4`;
    this.#write(`v.${length}, p - ${start}, ${this.#littleEndian});`);
    if (!this.options.keepsOrigin) s.add(`o = ${origin};`);
    s.aligned = Math.min(s.aligned, 4);
  }

  #parameterValue(member: Framed, x: string): void {
    this.#value(member.type, x);
    // A length of 0 means absent, so a value without bytes needs some.
    if (member.optional && this.#sizes.least(member.type) === 0) this.#word(0);
  }
}

/** The type must have passed `checkType`. */
export function compileEncode(type: TypeNode, options: EncodeOptions): Encode {
  return new EncodeCompiler(options, true).compile(type);
}

/** Compiles the function that checks a sample and gives the bytes that it takes, header and padding included. */
export function compileMeasure(type: TypeNode, options: EncodeOptions): Measure {
  return new EncodeCompiler(options, false).compile(type);
}
