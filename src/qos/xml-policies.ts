// Policies as DDS-XML 1.0 writes them, with the spellings that Connext and Cyclone DDS also take.
import { messageOf } from '../core/errors.js';
import { errorAt, type Position } from '../core/source-text.js';
import { didYouMean, nearest, quote } from '../core/text.js';
import type { EntityKind, PolicyName } from './policies.js';
import {
  POLICIES,
  policiesOf,
  POLICY_NAMES,
  setField,
  snakeCase,
  type Draft,
  type Field,
  type KindField,
} from './table.js';
import { checkValue } from './values.js';
import type { XmlElement } from '../core/xml.js';

/** What a file has that is not standard QoS, each with its first place. */
export type Extensions = Map<string, Position>;

/** Vendors' names that would otherwise pass for misspelt or misplaced standard ones. */
const LOOKALIKES = [
  'autopurge_disposed_instances_delay',
  'autopurge_nowriter_instances_delay',
  'autopurge_unregistered_instances_delay',
  'domainparticipant_factory',
  'participant/resource_limits',
  'participant/partition',
  'reader/transport_priority',
];

const VENDOR_KINDS = ['AUTO_TYPE_COERCION', 'HIGHEST_OFFERED_PRESENTATION_QOS'];

const INFINITE_PART = 0x7fffffff;

export function noteExtension(extensions: Extensions, what: string, position: Position): void {
  if (!extensions.has(what)) extensions.set(what, position);
}

export function warn(message: string): void {
  process.emitWarning(message, { type: 'WeftWarning', code: 'WEFT_QOS_EXTENSION' });
}

/** An element that is none of `known` is a misspelling when it is close to one, and else a vendor's extension. */
export function passOver(element: XmlElement, known: readonly string[], extensions: Extensions): void {
  const meant = LOOKALIKES.includes(element.name) ? undefined : nearest(element.name, known);
  if (meant) throw errorAt(element, `<${element.name}> is not a DDS element. Did you mean <${meant}>?`);
  noteExtension(extensions, `<${element.name.slice(0, 80)}>`, element);
}

/** Text where elements belong would otherwise be dropped without a word. */
export function childrenOf(element: XmlElement, example: string): XmlElement[] {
  if (element.text === '') return element.children;
  throw errorAt(
    element,
    `<${element.name}> holds the text ${quote(element.text)}. It takes elements such as <${example}>.`,
  );
}

function refuse(element: XmlElement, remedy: string): never {
  throw errorAt(element, `<${element.name}> is ${quote(element.text)}. ${remedy}`);
}

function textOf(element: XmlElement): string {
  const [child] = element.children;
  if (child) throw errorAt(child, `<${element.name}> takes text, not elements.`);
  return element.text;
}

function constantOf(text: string): string {
  return text.toUpperCase().replace(/^DDS_/, '');
}

/** The `<element>` children of a list. Text alone is a list of one. */
export function itemsOf(list: XmlElement): XmlElement[] {
  if (list.children.length === 0) return list.text === '' ? [] : [list];
  for (const item of childrenOf(list, 'element')) {
    if (item.name !== 'element') throw errorAt(item, `<${list.name}> takes only <element> children.`);
    textOf(item);
  }
  return list.children;
}

export function parseBoolean(text: string): boolean | undefined {
  const constant = constantOf(text).replace(/^BOOLEAN_/, '');
  if (['TRUE', 'YES', '1'].includes(constant)) return true;
  return ['FALSE', 'NO', '0'].includes(constant) ? false : undefined;
}

function readInteger(element: XmlElement, orElse = ''): number {
  const text = textOf(element);
  return /^([+-]?\d+|0x[\da-f]+)$/i.test(text)
    ? Number(text)
    : refuse(element, `Use a whole number${orElse}.`);
}

function readDuration(element: XmlElement): number {
  const isInfinite = (text: string): boolean => /^DURATION_INFINIT(Y|E|E_N?SEC)$/.test(constantOf(text));
  if (isInfinite(element.text)) return Infinity;
  const parts = { sec: 0, nanosec: 0 };
  for (const part of childrenOf(element, 'sec')) {
    if (part.name !== 'sec' && part.name !== 'nanosec') {
      throw errorAt(part, `A duration has <sec> and <nanosec>, not <${part.name}>.`);
    }
    if (/^DURATION_ZERO(_N?SEC)?$/.test(constantOf(part.text))) continue;
    const count = isInfinite(part.text) ? INFINITE_PART : readInteger(part, ' or DURATION_INFINITY');
    if (count < 0) refuse(part, 'A duration cannot be negative.');
    parts[part.name] = count;
  }
  if (element.children.length === 0) refuse(element, 'Give <sec> or <nanosec>.');
  const infinite = parts.sec === INFINITE_PART || parts.nanosec === INFINITE_PART;
  return infinite ? Infinity : parts.sec * 1000 + parts.nanosec / 1e6;
}

function readKind(element: XmlElement, field: KindField): string {
  const given = constantOf(textOf(element)).replaceAll('_', '');
  const suffix = field.suffix.replaceAll('_', '');
  const kind = field.kinds.find((name) => [name.toUpperCase(), name.toUpperCase() + suffix].includes(given));
  if (kind) return kind;
  const constants = field.kinds.map((name) => snakeCase(name).toUpperCase() + field.suffix);
  return refuse(element, `Use one of ${constants.join(', ')}.${didYouMean(element.text, constants)}`);
}

/** The standard has base64, and Connext a list of numbers. No number up to 255 is also valid base64. */
function readBytes(element: XmlElement): Uint8Array {
  const text = itemsOf(element)
    .map((item) => item.text.replace(/\s+/g, ''))
    .join(',');
  const numbers = text
    .split(',')
    .map((item) => (/^(\d{1,3}|0x[\da-f]{1,2})$/i.test(item) ? Number(item) : NaN));
  if (numbers.every((byte) => byte <= 255)) return Uint8Array.from(numbers);
  if (text.length % 4 === 0 && /^[A-Za-z\d+/]*={0,2}$/.test(text)) return Buffer.from(text, 'base64');
  return refuse(element, 'Use base64, or numbers from 0 to 255 with commas between them.');
}

function readRepresentation(item: XmlElement): string[] {
  const name = constantOf(item.text).replace(/_DATA_REPRESENTATION$/, '');
  if (name === 'AUTO') return [];
  if (['XCDR', 'XCDR1', '0'].includes(name)) return ['xcdr1'];
  if (['XCDR2', '2'].includes(name)) return ['xcdr2'];
  return refuse(item, 'Use XCDR_DATA_REPRESENTATION or XCDR2_DATA_REPRESENTATION.');
}

function readValue(element: XmlElement, field: Field): unknown {
  switch (field.form) {
    case 'kind':
      return readKind(element, field);
    case 'duration':
      return readDuration(element);
    case 'limit':
      return ['LENGTH_UNLIMITED', '-1'].includes(constantOf(element.text))
        ? Infinity
        : readInteger(element, ' or LENGTH_UNLIMITED');
    case 'depth':
    case 'integer':
      return readInteger(element);
    case 'boolean':
      return parseBoolean(textOf(element)) ?? refuse(element, 'Use true or false.');
    case 'bytes':
      return readBytes(element);
    case 'names':
      return itemsOf(element).map((item) => item.text);
    case 'representations':
      return itemsOf(element).flatMap(readRepresentation);
  }
}

function readPolicy(qos: Draft, name: PolicyName, policy: XmlElement, extensions: Extensions): void {
  const { fields } = POLICIES[name];
  const known = fields.flatMap((field) => field.xml ?? []);
  const children = childrenOf(policy, known[0]);
  const attribute = known.find((xml) => policy.attributes.has(xml));
  if (attribute)
    throw errorAt(
      policy,
      `<${policy.name}> has ${attribute} as an attribute. Make it an element, <${attribute}>.`,
    );
  // A depth means nothing beside keep-all, and files put 0 or "unlimited" there.
  const keepsAll = children.some((child) => child.name.endsWith('kind') && /KEEP_ALL/i.test(child.text));
  for (const element of children) {
    const field = fields.find(({ xml }) => xml === element.name);
    if (!field) {
      passOver(element, known, extensions);
    } else if (VENDOR_KINDS.includes(constantOf(element.text))) {
      noteExtension(extensions, element.text, element);
    } else if (!(keepsAll && field.form === 'depth' && !(Number(element.text) > 0))) {
      const value = readValue(element, field);
      try {
        setField(qos, name, field, checkValue(field, value, [name, ...field.path].join('.')));
      } catch (error) {
        throw errorAt(element, messageOf(error));
      }
    }
  }
}

/** The fields that the policy elements of an entity set, as input-form QoS. */
export function readPolicies(
  kind: EntityKind,
  elements: readonly XmlElement[],
  extensions: Extensions,
): Draft {
  const names = new Map(POLICY_NAMES.map((name) => [snakeCase(name), name])).set(
    'representation',
    'dataRepresentation',
  );
  const qos: Draft = {};
  for (const element of elements) {
    const name = names.get(element.name);
    if (name === undefined) {
      passOver(element, [...names.keys(), 'base_name'], extensions);
    } else if (policiesOf(kind).includes(name)) {
      readPolicy(qos, name, element, extensions);
    } else if (LOOKALIKES.includes(`${kind}/${element.name}`)) {
      noteExtension(extensions, `<${element.name}> of a ${kind}`, element);
    } else {
      const owners = POLICIES[name].entities.join(' or ');
      throw errorAt(
        element,
        `<${element.name}> is not a policy of a ${kind}. Move it to the QoS of the ${owners}.`,
      );
    }
  }
  return qos;
}
