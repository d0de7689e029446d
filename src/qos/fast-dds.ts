// The profiles in Fast DDS's `<profiles>` element, and which entities they apply to. Loaded on first use.
import { readFastDdsQos } from './fast-dds-policies.js';
import type { EntityKind } from './policies.js';
import type { Profile, ProfileDocument, Section, Tools } from './xml-profiles.js';
import type { XmlElement } from '../core/xml.js';

/** `<publisher>` and `<subscriber>` are the older names of a writer's and a reader's profile. */
const KINDS = new Map<string, EntityKind>([
  ['participant', 'participant'],
  ['topic', 'topic'],
  ['data_writer', 'writer'],
  ['publisher', 'writer'],
  ['data_reader', 'reader'],
  ['subscriber', 'reader'],
]);

const ATTRIBUTES = ['profile_name', 'is_default_profile'];

/** The profiles that came from this format, which alone may share a name. */
const ownProfiles = new WeakSet<Profile>();

/** The topics on which ROS 2 falls back to the profiles of these names: requests are `rq/…`, and replies `rr/…`. */
const ROS_FALLBACKS = new Map([
  ['service reader', 'rq/*'],
  ['service writer', 'rr/*'],
  ['client writer', 'rq/*'],
  ['client reader', 'rr/*'],
]);

function readAttributes(
  element: XmlElement,
  document: ProfileDocument,
  { errorAt, nearest, noteExtension, parseBoolean, quote }: Tools,
): { name: string; isDefault: boolean } {
  for (const key of element.attributes.keys()) {
    if (ATTRIBUTES.includes(key) || /^xmlns|:/.test(key)) continue;
    const meant = nearest(key, ATTRIBUTES);
    if (meant)
      throw errorAt(element, `<${element.name}> has no attribute ${quote(key)}. Did you mean "${meant}"?`);
    noteExtension(document.extensions, `the attribute ${quote(key)}`, element);
  }
  const name = element.attributes.get('profile_name');
  if (!name) throw errorAt(element, `<${element.name}> needs a profile_name attribute.`);
  const mark = element.attributes.get('is_default_profile') ?? 'false';
  const isDefault = parseBoolean(mark);
  if (isDefault === undefined)
    throw errorAt(element, `is_default_profile is ${quote(mark)}. Use true or false.`);
  return { name, isDefault };
}

/** Each kind of entity has names of its own, so a writer's profile and a reader's may share one. */
function addNamed(
  document: ProfileDocument,
  element: XmlElement,
  name: string,
  sections: Section[],
  { errorAt, formatPosition, quote }: Tools,
): void {
  const { file, line, column } = element;
  const first = document.profiles.get(name);
  if (first && (!ownProfiles.has(first) || first.sections.some(({ kind }) => kind === sections[0].kind))) {
    throw errorAt(
      element,
      `The profile ${quote(name)} is defined twice, first at ${formatPosition(first.place!)}. Rename one.`,
    );
  }
  const profile = first ?? { name, bases: [], sections: [], place: { file, line, column } };
  profile.sections.push(...sections);
  ownProfiles.add(profile);
  document.profiles.set(name, profile);
}

/** Filters for the topic of this name, and for the DDS topic that ROS 2 makes of it. */
function topicFiltersOf(name: string): string[] {
  const literal = name.replace(/[*?[\\]/g, '\\$&');
  return name.startsWith('/') ? [literal, `rt${literal}`] : [literal];
}

export function readFastDds(document: ProfileDocument, profiles: XmlElement, tools: Tools): void {
  const { childrenOf, noteExtension, passOver, quote } = tools;
  // What is read later goes in front, so that the last default wins and a topic's own profile beats a fallback.
  const front: Section[] = [];
  for (const element of childrenOf(profiles, 'data_writer')) {
    const kind = KINDS.get(element.name);
    if (!kind) {
      passOver(element, [...KINDS.keys()], document.extensions);
      continue;
    }
    const { name, isDefault } = readAttributes(element, document, tools);
    const sections = readFastDdsQos(kind, element, document.extensions, tools);
    addNamed(document, element, name, sections, tools);

    const under = (topicFilter?: string): Section[] =>
      sections.map((section) => ({ ...section, topicFilter, replacesBases: true }));
    if (kind !== 'participant') front.push(...topicFiltersOf(name).flatMap(under));
    const fallback = ROS_FALLBACKS.get(`${name} ${kind}`);
    if (fallback) document.unnamed.push(...under(fallback));
    if (isDefault) {
      front.push(...under());
      document.defaultProfile = name;
    } else if (/^(r[tqr])?\//.test(name) || fallback) {
      // One that the program makes itself serves many topics.
      for (const policy of Object.keys(sections[1]?.qos ?? {}))
        noteExtension(
          document.extensions,
          `<${policy}> of ${quote(name)}, under a publisher or subscriber that the program makes`,
          element,
        );
    }
  }
  document.unnamed = front.reverse().concat(document.unnamed);
}
