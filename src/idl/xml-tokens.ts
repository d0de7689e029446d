// The parts of DDS-XML type definitions (DDS-XTypes 1.3, 7.3.2) as IDL tokens, which have the place of their element.
//
// Invariant: text from the file becomes one name, one literal, or an expression in parentheses. So it cannot declare.
import { errorAt } from '../core/source-text.js';
import { didYouMean, quote } from '../core/text.js';
import type { XmlElement } from '../core/xml.js';
import { charLiteral, stringLiteral } from '../xtypes/idl-text.js';
import { tokenize, type Token } from './lexer.js';
import { MAX_TOKENS } from './limits.js';

/** The specification's names, and then those of earlier Connext and of Fast DDS. */
const BASIC_TYPES = new Map(
  Object.entries({
    boolean: 'boolean',
    byte: 'octet',
    char8: 'char',
    char16: 'wchar',
    int8: 'int8',
    uint8: 'uint8',
    int16: 'int16',
    uint16: 'uint16',
    int32: 'int32',
    uint32: 'uint32',
    int64: 'int64',
    uint64: 'uint64',
    float32: 'float',
    float64: 'double',
    float128: 'long double',
    string: 'string',
    wstring: 'wstring',
    octet: 'octet',
    char: 'char',
    wchar: 'wchar',
    short: 'int16',
    unsignedShort: 'uint16',
    long: 'int32',
    unsignedLong: 'uint32',
    longLong: 'int64',
    unsignedLongLong: 'uint64',
    float: 'float',
    double: 'double',
    longDouble: 'long double',
  }),
);
const NAME = /^[\p{L}_][\p{L}\p{N}_]*$/u;
const OPERATORS = /^(::|<<|[-+*/%~|&^>()])$/;

export class XmlTokens {
  readonly tokens: Token[] = [];
  /** The attributes that have been looked at, so that the others can be reported. */
  readonly heeded = new Map<XmlElement, Set<string>>();

  /** The first of these attributes that the element has. */
  get(element: XmlElement, ...names: string[]): string | undefined {
    const heeded = this.heeded.get(element) ?? new Set();
    this.heeded.set(element, heeded);
    for (const name of names) heeded.add(name);
    return names.map((name) => element.attributes.get(name)).find((value) => value !== undefined);
  }

  need(element: XmlElement, ...names: string[]): string {
    const value = this.get(element, ...names);
    if (value) return value;
    throw errorAt(element, `${quote(element.name)} needs the attribute ${names[0]}.`);
  }

  /** Adds IDL that is not from the file. */
  add(at: XmlElement, idl: string): void {
    this.#push(at, tokenize(idl, at.file).slice(0, -1));
  }

  #push(at: XmlElement, tokens: Token[]): void {
    for (const token of tokens)
      this.tokens.push({ ...token, line: at.line, column: at.column, comments: undefined });
    if (this.tokens.length > MAX_TOKENS)
      throw errorAt(at, `The types have more than ${MAX_TOKENS} parts. Split the file.`);
  }

  /** With an underscore before it, a name is never a keyword. */
  name(at: XmlElement, name = this.need(at, 'name')): void {
    if (!NAME.test(name))
      throw errorAt(at, `${quote(name)} is not a name. Use letters, digits and underscores.`);
    this.add(at, `_${name}`);
  }

  scopedName(at: XmlElement, name: string): void {
    name.split('::').forEach((part, index) => {
      if (index > 0) this.add(at, '::');
      if (index > 0 || part !== '') this.name(at, part.trim());
    });
  }

  expression(at: XmlElement, text: string): void {
    const tokens = tokenize(
      text.replace(/^(\(*)(true|false)(\)*)$/, (all) => all.toUpperCase()),
      at.file,
    ).slice(0, -1);
    let depth = 0;
    const isOdd = ({ kind, text }: Token): boolean =>
      kind === 'symbol' &&
      (!OPERATORS.test(text) || (depth += Number(text === '(') - Number(text === ')')) < 0);
    if (tokens.length === 0 || tokens.some(isOdd) || depth !== 0)
      throw errorAt(at, `${quote(text)} is not a constant expression.`);
    this.add(at, '(');
    this.#push(at, tokens);
    this.add(at, ')');
  }

  /** A value for the type that `typed` names. Text needs no quotes in XML. */
  value(at: XmlElement, text: string, typed = at): void {
    const type = BASIC_TYPES.get(typed.attributes.get('type') ?? '') ?? '';
    const wide = type.startsWith('w');
    if (type.endsWith('string') && !/^L?".*"$/s.test(text))
      this.add(at, (wide ? 'L' : '') + stringLiteral(text));
    else if (type.endsWith('char') && text.length === 1) this.add(at, charLiteral(text, wide));
    else this.expression(at, text);
  }

  flag(element: XmlElement, ...names: string[]): boolean | undefined {
    const value = this.get(element, ...names);
    if (value === undefined || ['true', 'false', '1', '0'].includes(value))
      return value === undefined ? value : value === 'true' || value === '1';
    throw errorAt(element, `${names[0]} is ${quote(value)}, but must be true or false.`);
  }

  #bound(at: XmlElement, before: string, bound: string | undefined, after = ''): void {
    if (bound === undefined || bound === '-1') return;
    this.add(at, before);
    this.expression(at, bound);
    this.add(at, after);
  }

  #simpleType(at: XmlElement, kind: string, name: string | undefined, bound: string | undefined): void {
    const basic = BASIC_TYPES.get(kind);
    if (basic) this.add(at, basic);
    else if (kind !== 'nonBasic')
      throw errorAt(
        at,
        `${quote(kind)} is not a basic type.${didYouMean(kind, BASIC_TYPES.keys()) || ' Use type="nonBasic" with nonBasicTypeName.'}`,
      );
    else if (name) this.scopedName(at, name);
    else throw errorAt(at, 'A nonBasic type needs the attribute that names it.');
    if (basic?.endsWith('string')) this.#bound(at, '<', bound, '>');
  }

  /** The type of an element. Its attributes nest as a map of arrays of sequences. */
  type(at: XmlElement): void {
    const key = this.get(at, 'mapKeyType', 'key_type');
    const sequence = this.get(at, 'sequenceMaxLength');
    if (key) {
      const name = this.get(at, 'mapKeyNonBasicTypeName');
      const isNamed = !BASIC_TYPES.has(key);
      this.add(at, 'map <');
      this.#simpleType(
        at,
        isNamed ? 'nonBasic' : key,
        key === 'nonBasic' ? name : key,
        this.get(at, 'mapKeyStringMaxLength'),
      );
      this.add(at, ',');
    }
    if (sequence) this.add(at, 'sequence <');
    const name = this.get(at, 'nonBasicTypeName');
    this.#simpleType(
      at,
      name ? (this.get(at, 'type') ?? 'nonBasic') : this.need(at, 'type'),
      name,
      this.get(at, 'stringMaxLength'),
    );
    if (sequence) {
      this.#bound(at, ',', sequence);
      this.add(at, '>');
    }
    if (!key) return;
    this.#dimensions(at);
    this.#bound(at, ',', this.get(at, 'mapMaxLength'));
    this.add(at, '>');
  }

  #dimensions(at: XmlElement): void {
    for (const length of this.get(at, 'arrayDimensions')?.split(',') ?? []) {
      this.add(at, '[');
      this.expression(at, length);
      this.add(at, ']');
    }
  }

  declaration(at: XmlElement): void {
    this.type(at);
    this.name(at);
    if (!this.get(at, 'mapKeyType', 'key_type')) this.#dimensions(at);
  }
}
