// Named QoS profiles: lookup, inheritance and topic filters.
import { DdsError } from '../core/errors.js';
import { compileGlob } from '../core/glob.js';
import { errorAt, formatPosition, pathOf, readTextFile } from '../core/source-text.js';
import { didYouMean, printable, quote, show } from '../core/text.js';
import { createBuiltinProfiles, isVendorTuning } from './builtin-profiles.js';
import type { EntityKind, PolicyName, QosOf } from './policies.js';
import { getField, GROUP_POLICIES, POLICIES, setField, type Draft } from './table.js';
import { noteExtension, type Extensions } from './xml-policies.js';
import { readProfiles, type BaseName, type Profile, type ProfileDocument } from './xml-profiles.js';
import { parseXml } from './xml.js';

/** The profiles of one XML file, together with the built-in ones. */
export interface QosProfiles {
  /** The file's profiles as `Library::Profile`; for `builtinProfiles()`, the built-in ones. */
  readonly names: readonly string[];
  /** The last profile that is marked `is_default_qos`. */
  readonly defaultProfile: string | undefined;
  /**
   * What a profile, or else the default profile, sets for a kind of entity. The name may leave out its library
   * when no other library has it.
   */
  qos<K extends EntityKind>(kind: K, profileName?: string, options?: QosProfileOptions): QosOf<K>;
}

export interface QosProfileOptions {
  /** The topic's name, to choose among `topic_filter` attributes. */
  topic?: string;
  /**
   * Whether a writer's or reader's QoS includes the partition, presentation and group data of the profile's
   * publisher or subscriber. Default `true`; pass `false` under an explicit publisher or subscriber.
   */
  withGroup?: boolean;
}

const MAX_INHERITANCE = 64;
const MAX_NAMED_EXTENSIONS = 12;
const KINDS = ['participant', 'topic', 'publisher', 'subscriber', 'writer', 'reader'];

function merge(target: Draft, source: Draft, names = Object.keys(source) as readonly PolicyName[]): Draft {
  for (const name of names) {
    for (const field of POLICIES[name].fields) {
      const value = getField(source, name, field);
      if (value !== undefined) setField(target, name, field, value);
    }
  }
  return target;
}

function checkArguments(kind: string, name: unknown, options: QosProfileOptions): void {
  const refuse = (message: string): never => {
    throw new DdsError('BAD_PARAMETER', message);
  };
  if (!KINDS.includes(kind)) refuse(`The entity kind is ${show(kind)}. Use one of ${KINDS.join(', ')}.`);
  if (name !== undefined && typeof name !== 'string')
    refuse(`The profile name is ${show(name)}. Use a string.`);
  if (typeof options !== 'object' || !options) refuse(`The options are ${show(options)}. Use { topic }.`);
  const types = new Map([
    ['topic', 'string'],
    ['withGroup', 'boolean'],
  ]);
  for (const [key, value] of Object.entries(options)) {
    if (!types.has(key)) refuse(`There is no profile option ${quote(key)}.${didYouMean(key, types.keys())}`);
    if (value !== undefined && typeof value !== types.get(key))
      refuse(`The option ${key} is ${show(value)}. Use a ${types.get(key)}.`);
  }
}

class ProfileSet implements QosProfiles {
  readonly names: readonly string[];
  readonly defaultProfile: string | undefined;
  readonly #profiles = createBuiltinProfiles();
  /** The file's profiles by their names without the library. */
  readonly #byShortName = new Map<string, Profile[]>();
  /** Has no entry for a base that is only vendor tuning. */
  readonly #links = new Map<BaseName, Profile>();

  constructor(document?: ProfileDocument) {
    this.names = Object.freeze([...(document?.profiles ?? this.#profiles).keys()]);
    this.defaultProfile = document?.defaultProfile;
    if (!document) return;
    for (const [name, profile] of document.profiles) {
      this.#profiles.set(name, profile);
      const short = name.replace(/^.*?::/s, '');
      if (!this.#byShortName.has(short)) this.#byShortName.set(short, []);
      this.#byShortName.get(short)!.push(profile);
    }
    const heights = new Map<Profile, number>();
    for (const profile of document.profiles.values()) this.#link(profile, [], heights, document.extensions);
  }

  /** The profile, or a sentence that says why there is none. Names are tried from `from` outwards. */
  #find(name: string, from = ''): Profile | string {
    const scope = name.startsWith('::') ? [] : from.split('::', 3);
    const bare = name.replace(/^::/, '');
    for (let length = scope.length; length >= 0; length--) {
      const profile = this.#profiles.get([...scope.slice(0, length), bare].join('::'));
      if (profile && profile.name !== from) return profile;
    }
    const namesakes = this.#byShortName.get(bare) ?? [];
    if (namesakes.length > 1) {
      return `The profile name ${quote(name)} is in several libraries. Use a full name, such as ${quote(namesakes[0].name)}.`;
    }
    const builtin = this.#profiles.get(`BuiltinQosLib::${bare}`);
    const hint = (): string => didYouMean(bare, [...this.#profiles.keys(), ...this.#byShortName.keys()]);
    return (
      namesakes[0] ??
      builtin ??
      `There is no QoS profile ${quote(name)}.${hint() || ' Define it in the same file.'}`
    );
  }

  /** Resolves a profile's base names and returns the length of its longest chain of bases. */
  #link(
    profile: Profile,
    path: readonly Profile[],
    heights: Map<Profile, number>,
    extensions: Extensions,
  ): number {
    let height = heights.get(profile);
    if (height !== undefined) return height;
    height = 0;
    const heirs = [...path, profile];
    for (const base of [...profile.bases, ...profile.sections.flatMap((section) => section.bases)]) {
      if (isVendorTuning(base.name)) {
        noteExtension(extensions, quote(base.name), base);
        continue;
      }
      const target = this.#find(base.name, profile.name);
      if (typeof target === 'string') throw errorAt(base, target);
      if (heirs.includes(target)) {
        throw errorAt(
          base,
          `The profile ${quote(target.name)} inherits from itself. Remove a base_name from the circle.`,
        );
      }
      this.#links.set(base, target);
      const tooLong = heirs.length > MAX_INHERITANCE;
      height = Math.max(height, tooLong ? Infinity : 1 + this.#link(target, heirs, heights, extensions));
      if (height > MAX_INHERITANCE)
        throw errorAt(base, `Profiles inherit deeper than the limit of ${MAX_INHERITANCE}.`);
    }
    heights.set(profile, height);
    return height;
  }

  #flatten(
    profile: Profile,
    kind: EntityKind,
    topic: string | undefined,
    done = new Map<Profile, Draft>(),
  ): Draft {
    const known = done.get(profile);
    if (known) return known;
    const sections = profile.sections.filter((section) => section.kind === kind);
    const fits = (filter: string): boolean =>
      topic === undefined ? filter === '*' : compileGlob(filter)(topic);
    const filtered = sections.find(({ topicFilter }) => topicFilter !== undefined && fits(topicFilter));
    const section = filtered ?? sections.find(({ topicFilter }) => topicFilter === undefined);
    const qos: Draft = {};
    for (const base of [...(section?.replacesBases ? [] : profile.bases), ...(section?.bases ?? [])]) {
      const target = this.#links.get(base);
      if (target) merge(qos, this.#flatten(target, kind, topic, done));
    }
    done.set(profile, merge(qos, section?.qos ?? {}));
    return qos;
  }

  qos<K extends EntityKind>(
    kind: K,
    profileName = this.defaultProfile,
    options: QosProfileOptions = {},
  ): QosOf<K> {
    checkArguments(kind, profileName, options);
    if (profileName === undefined) {
      throw new DdsError(
        'PRECONDITION_NOT_MET',
        'There is no default QoS profile. Name a profile, or mark one with is_default_qos="true".',
      );
    }
    const profile = this.#find(profileName);
    if (typeof profile === 'string') throw new DdsError('BAD_PARAMETER', profile);
    const qos = this.#flatten(profile, kind, options.topic);
    if ((kind === 'writer' || kind === 'reader') && options.withGroup !== false) {
      merge(
        qos,
        this.#flatten(profile, kind === 'writer' ? 'publisher' : 'subscriber', options.topic),
        GROUP_POLICIES,
      );
    }
    return structuredClone(qos) as QosOf<K>;
  }
}

function warnOf(extensions: Extensions): void {
  if (extensions.size === 0) return;
  const [first] = extensions.values();
  const listed = [...extensions]
    .slice(0, MAX_NAMED_EXTENSIONS)
    .map(([what, { line }]) => `${printable(what)} (line ${line})`);
  const more = extensions.size > listed.length ? ` and ${extensions.size - listed.length} more` : '';
  process.emitWarning(
    `${formatPosition(first)}: Not standard DDS QoS, so without effect: ${listed.join(', ')}${more}.`,
    {
      type: 'WeftWarning',
      code: 'WEFT_QOS_EXTENSION',
    },
  );
}

/** Reads QoS profiles from DDS-XML text. `name` stands for the file in messages. */
export function parseQosProfiles(text: string, name = '<xml>'): QosProfiles {
  if (typeof text !== 'string') {
    throw new DdsError(
      'BAD_PARAMETER',
      `The XML is ${show(text)}. Pass a string, or use loadQosProfiles for a file.`,
    );
  }
  const document = readProfiles(parseXml(text, name));
  const profiles = new ProfileSet(document);
  warnOf(document.extensions);
  return profiles;
}

/** Reads QoS profiles from a DDS-XML file. Errors give the file, line and column. */
export async function loadQosProfiles(path: string | URL): Promise<QosProfiles> {
  const file = pathOf(path);
  return parseQosProfiles(await readTextFile(file), file);
}

/** The built-in profiles alone, such as `BuiltinQosLib::Generic.StrictReliable`. */
export function builtinProfiles(): QosProfiles {
  return new ProfileSet();
}
