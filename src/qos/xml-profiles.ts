// The libraries and profiles of a DDS-XML document, with their base names still unresolved.
import { errorAt, formatPosition, type Position } from '../core/source-text.js';
import { nearest, quote } from '../core/text.js';
import type { EntityKind } from './policies.js';
import { policiesOf, snakeCase, type Draft } from './table.js';
import {
  childrenOf,
  itemsOf,
  noteExtension,
  parseBoolean,
  passOver,
  readPolicies,
  type Extensions,
} from './xml-policies.js';
import type { XmlElement } from '../core/xml.js';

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
  readonly sections: Section[];
  /** Absent for a built-in profile. */
  readonly place?: Position;
  /** A built-in profile that only tunes Connext. */
  readonly isTuning?: boolean;
}

/** What a set of files holds. */
export interface ProfileDocument {
  readonly profiles: Map<string, Profile>;
  readonly extensions: Extensions;
  /** What an entity that names no profile gets, in place of `defaultBase`. The first section that fits counts. */
  unnamed: Section[];
  /** The last profile that is marked `is_default_qos`. */
  defaultBase?: Profile;
  /** The last profile that is marked as a default, in either format. */
  defaultProfile?: string;
}

/**
 * What the Fast DDS reader uses. It loads later and imports only types, because whatever it imported would become
 * further chunks of the bundle, which every program has to load.
 */
const TOOLS = {
  childrenOf,
  errorAt,
  formatPosition,
  nearest,
  noteExtension,
  parseBoolean,
  passOver,
  policiesOf,
  quote,
  readPolicies,
  snakeCase,
};

export type Tools = typeof TOOLS;
export type FastDdsReader = (document: ProfileDocument, profiles: XmlElement, tools: Tools) => void;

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
  // OpenSplice's files have profiles with the empty name.
  if (name === undefined) throw errorAt(element, `<${element.name}> needs a name attribute.`);
  return scope ? `${scope}::${name}` : name;
}

function basesOf(element: XmlElement): BaseName[] {
  const base = ({ file, line, column }: Position, name: string): BaseName => ({ file, line, column, name });
  const attribute = element.attributes.get('base_name');
  const listed = element.children.filter((child) => child.name === 'base_name').flatMap(itemsOf);
  return [...(attribute ? [base(element, attribute)] : []), ...listed.map((item) => base(item, item.text))];
}

function add(document: ProfileDocument, element: XmlElement, content: Profile): void {
  const first = document.profiles.get(content.name)?.place;
  if (first) {
    throw errorAt(
      element,
      `The profile ${quote(content.name)} is defined twice, first at ${formatPosition(first)}. Rename one.`,
    );
  }
  const { file, line, column } = element;
  const profile = { ...content, place: { file, line, column } };
  document.profiles.set(profile.name, profile);
  const mark = element.attributes.get('is_default_qos') ?? 'false';
  const isDefault = parseBoolean(mark);
  if (isDefault === undefined) throw errorAt(element, `is_default_qos is ${quote(mark)}. Use true or false.`);
  if (isDefault) [document.defaultBase, document.defaultProfile] = [profile, profile.name];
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
  } else if (element.name === 'qos_library') {
    throw errorAt(element, `Libraries do not nest. Move this one out of ${quote(library)}.`);
  } else {
    passOver(element, ['qos_library', 'qos_profile', ...SECTIONS.keys()], document.extensions);
  }
}

/** The outermost elements with profiles. The configuration of a tool may have them under a root of its own. */
export function membersOf(roots: readonly XmlElement[]): XmlElement[] {
  const holdsProfiles = ({ name }: XmlElement): boolean =>
    /^(dds|qos_library|qos_profile|profiles)$/.test(name);
  const members = roots.flatMap((root) =>
    holdsProfiles(root) || !root.children.some(holdsProfiles) ? root : root.children,
  );
  if (members.some(holdsProfiles))
    return members.flatMap((member) => (member.name === 'dds' ? member.children : member));
  throw errorAt(
    roots[0],
    `The root element is ${quote(roots[0].name)}. QoS profiles start with <dds>, <qos_library> or <profiles>.`,
  );
}

export function readProfiles(
  members: readonly XmlElement[],
  extensions: Extensions,
  readFastDds?: FastDdsReader,
): ProfileDocument {
  const document: ProfileDocument = { profiles: new Map(), extensions, unnamed: [] };
  for (const member of members) {
    if (member.name !== 'profiles') readMember(document, member, '');
    else if (readFastDds) readFastDds(document, member, TOOLS);
    else throw errorAt(member, "<profiles> is Fast DDS's format. Read it with loadQosProfiles(path).");
  }
  return document;
}
