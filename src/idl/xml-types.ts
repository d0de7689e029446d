// Reads types in the XML of DDS-XTypes 1.3 (7.3.2). It mirrors IDL, so it becomes tokens for the same parser.
import { dirname, resolve } from 'node:path';
import { errorAt, readTextFile } from '../core/source-text.js';
import { didYouMean, quote } from '../core/text.js';
import { parseXml, type XmlElement } from '../core/xml.js';
import { stringLiteral } from '../xtypes/idl-text.js';
import { MAX_INCLUSIONS, MAX_NESTING } from './limits.js';
import type { Preprocessed } from './preprocessor.js';
import type { Warnings } from './warnings.js';
import { XmlTokens } from './xml-tokens.js';

/** By attribute: the annotation that says the same. */
const FLAGS = {
  key: 'key',
  optional: 'optional',
  external: 'external',
  pointer: 'external',
  mustUnderstand: 'must_understand',
  nonSerialized: 'non_serialized',
  nested: 'nested',
};
const NUMBERS = { id: 'id', bitBound: 'bit_bound', bit_bound: 'bit_bound', position: 'position' };
/** These say nothing about a type's data. */
const PASSED_OVER = ['annotation', 'annotate', 'verbatim', 'directive'];
const DEFINITIONS = [
  'module',
  'struct',
  'valuetype',
  'union',
  'enum',
  'bitmask',
  'bitset',
  'typedef',
  'const',
  'forward_dcl',
  'include',
  'type',
];

class XmlTypes {
  readonly out = new XmlTokens();
  readonly #includePaths: readonly string[];
  readonly #read = new Set<string>();
  readonly #count = { elements: 0 };

  constructor(includePaths: readonly string[]) {
    this.#includePaths = includePaths;
  }

  async file(path: string, text: string, depth: number): Promise<void> {
    this.#read.add(resolve(path));
    const roots = parseXml(text, path, this.#count);
    const sections = roots.flatMap((root) =>
      root.name === 'types' ? root : root.children.filter(({ name }) => name === 'types'),
    );
    if (sections.length === 0)
      throw errorAt(roots[0], 'The file has no <types> element, at its root or just below.');
    for (const section of sections) await this.#definitions(section, depth);
  }

  async #include(element: XmlElement, depth: number): Promise<void> {
    const file = this.out.need(element, 'file');
    if (depth >= MAX_NESTING || this.#read.size >= MAX_INCLUSIONS)
      throw errorAt(
        element,
        `Files include each other beyond the limits of ${MAX_NESTING} levels and ${MAX_INCLUSIONS} files.`,
      );
    for (const path of [dirname(element.file), ...this.#includePaths].map((folder) =>
      resolve(folder, file),
    )) {
      if (this.#read.has(path)) return;
      const text = await readTextFile(path).catch((error: Error) => {
        if ((error.cause as NodeJS.ErrnoException | undefined)?.code !== 'ENOENT') throw error;
      });
      if (text !== undefined) return this.file(path, text, depth + 1);
    }
    throw errorAt(element, `${quote(file)} is not found. Add its folder to includePaths.`);
  }

  /** The children that matter, which must have one of these names. */
  #children(parent: XmlElement, ...names: string[]): XmlElement[] {
    const children = parent.children.filter(({ name }) => !PASSED_OVER.includes(name));
    const odd = children.find(({ name }) => !names.includes(name));
    if (!odd) return children;
    throw errorAt(odd, `${quote(parent.name)} cannot hold ${quote(odd.name)}.${didYouMean(odd.name, names)}`);
  }

  async #definitions(parent: XmlElement, depth: number): Promise<void> {
    const { out } = this;
    for (const element of this.#children(parent, ...DEFINITIONS)) {
      if (element.name === 'include') await this.#include(element, depth);
      // Fast DDS wraps each definition.
      else if (element.name === 'type') await this.#definitions(element, depth);
      else if (element.name !== 'module') this.#definition(element);
      else {
        this.#head(element, 'module');
        out.add(element, '{');
        await this.#definitions(element, depth);
        out.add(element, '};');
      }
    }
  }

  #annotations(element: XmlElement): void {
    const { out } = this;
    for (const [attribute, name] of Object.entries(FLAGS)) {
      const flag = out.flag(element, attribute);
      const annotation = element.name === 'module' ? `default_${name}` : name;
      if (flag || (flag === false && name === 'nested'))
        out.add(element, `@${annotation}(${flag ? 'TRUE' : 'FALSE'})`);
    }
    if (out.flag(element, 'defaultLiteral')) out.add(element, '@default_literal');
    if (out.flag(element, 'topLevel') === false) out.add(element, '@nested(TRUE)');
    const annotate = (name: string, value: string | undefined, add: (value: string) => void): void => {
      if (value === undefined) return;
      out.add(element, `@${name}(`);
      add(value);
      out.add(element, ')');
    };
    for (const [attribute, name] of Object.entries(NUMBERS))
      annotate(name, out.get(element, attribute), (value) => out.expression(element, value));
    for (const name of ['extensibility', 'autoid'])
      annotate(name, out.get(element, name), (value) => out.name(element, value));
    annotate('hashid', out.get(element, 'hashid'), (value) => out.add(element, stringLiteral(value)));
    annotate('default', out.get(element, 'default'), (value) => out.value(element, value));
    annotate('data_representation', out.get(element, 'data_representation'), (value) =>
      out.expression(element, value.toUpperCase()),
    );
  }

  #head(element: XmlElement, keyword: string): void {
    this.#annotations(element);
    this.out.add(element, keyword);
    this.out.name(element);
  }

  #base(element: XmlElement, before = ':'): void {
    const base = this.out.get(element, 'baseType', 'baseClass');
    if (base === undefined) return;
    this.out.add(element, before);
    this.out.scopedName(element, base);
  }

  #choice(element: XmlElement, attribute: string, ...choices: string[]): string {
    const value = this.out.get(element, attribute) ?? choices[0];
    if (choices.includes(value)) return value;
    throw errorAt(element, `${attribute} is ${quote(value)}, but must be ${choices.join(' or ')}.`);
  }

  #definition(element: XmlElement): void {
    const { out } = this;
    const { name } = element;
    if (name === 'struct' || name === 'valuetype') this.#struct(element);
    else if (name === 'union') this.#union(element);
    else if (name === 'enum' || name === 'bitmask') this.#enumerated(element);
    else if (name === 'bitset') this.#bitset(element);
    else if (name === 'forward_dcl')
      this.#head(element, this.#choice(element, 'kind', 'struct', 'union', 'valuetype'));
    else {
      out.add(element, name);
      out.declaration(element);
      if (name === 'const') out.add(element, '=');
      if (name === 'const') out.value(element, out.get(element, 'value') ?? out.need(element, 'value'));
    }
    out.add(element, ';');
  }

  #member(element: XmlElement, inValueType = false): void {
    const { out } = this;
    this.#children(element);
    this.#annotations(element);
    const visibility = this.#choice(element, 'visibility', 'public', 'private');
    if (inValueType) out.add(element, visibility);
    out.declaration(element);
    const bits = out.get(element, 'bitField');
    if (bits) out.add(element, ':');
    if (bits) out.expression(element, bits);
    out.add(element, ';');
  }

  #struct(element: XmlElement): void {
    const isValueType = element.name === 'valuetype';
    const modifier = isValueType
      ? this.#choice(element, 'typeModifier', 'none', 'custom', 'abstract', 'truncatable')
      : '';
    this.#head(
      element,
      `${modifier === 'custom' || modifier === 'abstract' ? modifier : ''} ${element.name}`,
    );
    this.#base(element, modifier === 'truncatable' ? ': truncatable' : ':');
    this.out.add(element, '{');
    const children = this.#children(element, 'member', ...(isValueType ? [] : ['const']));
    for (const child of children) if (child.name === 'const') this.#definition(child);
    for (const child of children) if (child.name === 'member') this.#member(child, isValueType);
    this.out.add(element, '}');
  }

  #union(element: XmlElement): void {
    const { out } = this;
    const [discriminator, ...cases] = this.#children(element, 'discriminator', 'case');
    if (discriminator?.name !== 'discriminator')
      throw errorAt(element, 'A union starts with its <discriminator>.');
    this.#head(element, 'union');
    out.add(discriminator, 'switch (');
    this.#annotations(discriminator);
    out.type(discriminator);
    out.add(discriminator, ') {');
    for (const each of cases) {
      const children = this.#children(each, 'caseDiscriminator', 'member');
      for (const label of children.filter(({ name }) => name !== 'member')) {
        const value = out.need(label, 'value');
        out.add(label, value === 'default' ? 'default' : 'case');
        if (value !== 'default') out.value(label, value, discriminator);
        out.add(label, ':');
      }
      const members = children.filter(({ name }) => name === 'member');
      if (members.length !== 1) throw errorAt(each, 'A case has exactly one member.');
      this.#member(members[0]);
    }
    out.add(element, '}');
  }

  #enumerated(element: XmlElement): void {
    const { out } = this;
    this.#head(element, element.name);
    out.add(element, '{');
    for (const entry of this.#children(
      element,
      ...(element.name === 'enum' ? ['enumerator'] : ['flag', 'bit_value']),
    )) {
      this.#head(entry, '');
      const value = element.name === 'enum' && out.get(entry, 'value');
      if (value) out.add(entry, '=');
      if (value) out.expression(entry, value);
      out.add(entry, ',');
    }
    out.add(element, '}');
  }

  #bitset(element: XmlElement): void {
    const { out } = this;
    this.#head(element, 'bitset');
    this.#base(element);
    out.add(element, '{');
    for (const field of this.#children(element, 'bitfield')) {
      out.add(field, 'bitfield <');
      out.expression(field, out.need(field, 'bits', 'bit_bound'));
      if (out.get(field, 'type')) out.add(field, ',');
      if (out.get(field, 'type')) out.type(field);
      out.add(field, '>');
      if (out.get(field, 'name')) out.name(field);
      out.add(field, ';');
    }
    out.add(element, '}');
  }
}

export async function readXmlTypes(
  path: string,
  includePaths: readonly string[],
  warnings: Warnings,
): Promise<Preprocessed> {
  const types = new XmlTypes(includePaths);
  await types.file(path, await readTextFile(path), 0);
  const { tokens, heeded } = types.out;
  for (const [element, names] of heeded) {
    for (const name of element.attributes.keys()) {
      if (!names.has(name) && !name.includes(':'))
        warnings.add(element, `The attribute ${quote(name)} has no effect.${didYouMean(name, names)}`);
    }
  }
  return { tokens, pragmas: [], end: tokens.at(-1) ?? { file: path, line: 1, column: 1 } };
}
