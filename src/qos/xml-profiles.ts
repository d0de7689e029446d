// The libraries and profiles of a DDS-XML document, with their base names still unresolved.
import { errorAt, type Position } from '../core/source-text.js';
import { nearest, quote } from '../core/text.js';
import type { EntityKind } from './policies.js';
import type { Draft } from './table.js';
import {
  childrenOf,
  itemsOf,
  parseBoolean,
  passOver,
  readPolicies,
  type Extensions,
} from './xml-policies.js';
import type { XmlElement } from './xml.js';

export interface BaseName extends Position {
  readonly name: string;
}

/** One `<datawriter_qos>` or its like. */
export interface Section {
  readonly kind: EntityKind;
  readonly topicFilter?: string;
  /** Its `base_name` attribute takes the place of the profile's bases. */
  readonly replacesBases?: boolean;
  readonly bases: readonly BaseName[];
  readonly qos: Draft;
}

export interface Profile {
  /** `Library::Profile`, or `Library::Profile::Section` for a named section on its own. */
  readonly name: string;
  /** In order: a later one overrides an earlier one. */
  readonly bases: readonly BaseName[];
  readonly sections: readonly Section[];
}

export interface ProfileDocument {
  readonly profiles: Map<string, Profile>;
  readonly extensions: Extensions;
  defaultProfile?: string;
}

const SECTIONS = new Map<string, EntityKind>([
  ['domain_participant_qos', 'participant'],
  ['domainparticipant_qos', 'participant'],
  ['participant_qos', 'participant'],
  ['topic_qos', 'topic'],
  ['publisher_qos', 'publisher'],
  ['subscriber_qos', 'subscriber'],
  ['datawriter_qos', 'writer'],
  ['datareader_qos', 'reader'],
]);

const ATTRIBUTES = ['name', 'base_name', 'topic_filter', 'is_default_qos'];

function checkAttributes(element: XmlElement): void {
  for (const name of element.attributes.keys()) {
    const meant = nearest(name, ATTRIBUTES);
    if (meant && meant !== name) {
      throw errorAt(
        element,
        `<${element.name}> has no attribute ${quote(name)}. Did you mean ${quote(meant)}?`,
      );
    }
  }
}

function nameIn(scope: string, element: XmlElement): string {
  checkAttributes(element);
  const name = element.attributes.get('name');
  if (!name) throw errorAt(element, `<${element.name}> needs a name attribute.`);
  return scope ? `${scope}::${name}` : name;
}

function basesOf(element: XmlElement): BaseName[] {
  const base = ({ file, line, column }: Position, name: string): BaseName => ({ file, line, column, name });
  const attribute = element.attributes.get('base_name');
  const listed = element.children.filter((child) => child.name === 'base_name').flatMap(itemsOf);
  return [...(attribute ? [base(element, attribute)] : []), ...listed.map((item) => base(item, item.text))];
}

function add(document: ProfileDocument, element: XmlElement, profile: Profile): void {
  if (document.profiles.has(profile.name)) {
    throw errorAt(element, `The profile ${quote(profile.name)} is defined twice. Rename one.`);
  }
  document.profiles.set(profile.name, profile);
  const mark = element.attributes.get('is_default_qos') ?? 'false';
  const isDefault = parseBoolean(mark);
  if (isDefault === undefined) throw errorAt(element, `is_default_qos is ${quote(mark)}. Use true or false.`);
  if (isDefault) document.defaultProfile = profile.name;
}

function readSection(element: XmlElement, kind: EntityKind, extensions: Extensions): Section {
  checkAttributes(element);
  const policies = childrenOf(element, 'reliability').filter((child) => child.name !== 'base_name');
  return {
    kind,
    topicFilter: element.attributes.get('topic_filter'),
    replacesBases: Boolean(element.attributes.get('base_name')),
    bases: basesOf(element),
    qos: readPolicies(kind, policies, extensions),
  };
}

function readProfile(document: ProfileDocument, element: XmlElement, library: string): void {
  const name = nameIn(library, element);
  const bases = basesOf(element);
  const sections: Section[] = [];
  add(document, element, { name, bases, sections });
  const named = new Map<string, Section[]>();
  for (const child of childrenOf(element, 'datawriter_qos')) {
    const kind = SECTIONS.get(child.name);
    if (!kind) {
      if (child.name !== 'base_name') passOver(child, [...SECTIONS.keys(), 'base_name'], document.extensions);
      continue;
    }
    const section = readSection(child, kind, document.extensions);
    sections.push(section);
    if (!child.attributes.get('name')) continue;
    // A writer's section and a reader's may share a name.
    const ownName = nameIn(name, child);
    if (!named.has(ownName)) {
      named.set(ownName, []);
      add(document, child, { name: ownName, bases, sections: named.get(ownName)! });
    }
    named.get(ownName)!.push({ ...section, topicFilter: undefined });
  }
}

function readMember(document: ProfileDocument, element: XmlElement, library: string): void {
  const kind = SECTIONS.get(element.name);
  if (element.name === 'qos_library' && library === '') {
    const name = nameIn('', element);
    for (const child of childrenOf(element, 'qos_profile')) readMember(document, child, name);
  } else if (element.name === 'qos_profile') {
    readProfile(document, element, library);
  } else if (kind) {
    const sections = [readSection(element, kind, document.extensions)];
    add(document, element, { name: nameIn(library, element), bases: [], sections });
  } else if (element.name === 'profiles') {
    throw errorAt(
      element,
      "<profiles> is Fast DDS's own format. Use DDS-XML: <qos_library> with <qos_profile> elements.",
    );
  } else if (element.name === 'qos_library') {
    throw errorAt(element, `Libraries do not nest. Move this one out of ${quote(library)}.`);
  } else {
    passOver(element, ['qos_library', 'qos_profile', ...SECTIONS.keys()], document.extensions);
  }
}

export function readProfiles(root: XmlElement): ProfileDocument {
  if (!['dds', 'qos_library', 'qos_profile', 'profiles'].includes(root.name)) {
    throw errorAt(
      root,
      `The root element is ${quote(root.name)}. QoS profiles start with <dds> or <qos_library>.`,
    );
  }
  const document: ProfileDocument = { profiles: new Map(), extensions: new Map() };
  for (const element of root.name === 'dds' ? root.children : [root]) readMember(document, element, '');
  return document;
}
