// Named QoS profiles: lookup, inheritance and topic filters.
import { checkOptions, refuse } from '../core/checks.js';
import { ddsError } from '../core/errors.js';
import { compileGlob } from '../core/glob.js';
import { errorAt } from '../core/source-text.js';
import { didYouMean, quote } from '../core/text.js';
import { createBuiltinProfiles, isVendorTuning } from './builtin-profiles.js';
import type { EntityKind, PolicyName, QosOf } from './policies.js';
import { getField, GROUP_POLICIES, POLICIES, setField, type Draft } from './table.js';
import { noteExtension, warn, type Extensions } from './xml-policies.js';
import type { BaseName, Profile, ProfileDocument } from './xml-profiles.js';

/** The profiles of a set of XML files, together with the built-in ones. */
export interface QosProfiles {
  /**
   * The files' profiles, as `Library::Profile` or a Fast DDS `profile_name`; for `builtinProfiles()`, the built-in
   * ones.
   */
  readonly names: readonly string[];
  /** The last profile that is marked `is_default_qos` or `is_default_profile`. */
  readonly defaultProfile: string | undefined;
  /** @internal Whether `qos` works without a name, as it does for Fast DDS profiles with no default among them. */
  readonly hasDefaults?: boolean;
  /**
   * What a profile, or else the default profile, sets for a kind of entity. The name may leave out its library
   * when no other library has it.
   */
  qos<K extends EntityKind>(kind: K, profileName?: string, options?: QosProfileOptions): QosOf<K>;
}

export interface QosProfileOptions {
  /** The topic's name, to choose among `topic_filter` attributes and Fast DDS profiles named after a topic. */
  topic?: string;
  /**
   * Whether a writer's or reader's QoS includes the partition, presentation and group data of the profile's
   * publisher or subscriber. Default `true`; pass `false` under an explicit publisher or subscriber.
   */
  withGroup?: boolean;
}

const MAX_INHERITANCE = 64;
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
  if (!KINDS.includes(kind)) refuse('The entity kind', kind, `one of ${KINDS.join(', ')}`);
  if (name !== undefined && typeof name !== 'string') refuse('The profile name', name, 'a string');
  const { topic = '', withGroup = true } = checkOptions('profiles.qos', options, ['topic', 'withGroup']);
  if (typeof topic !== 'string') refuse('The option topic', topic, 'a string');
  if (typeof withGroup !== 'boolean') refuse('The option withGroup', withGroup, 'a boolean');
}

export class ProfileSet implements QosProfiles {
  readonly names: readonly string[];
  readonly defaultProfile: string | undefined;
  readonly hasDefaults: boolean;
  /** For an entity that names no profile. */
  readonly #unnamed: Profile;
  readonly #warned = new Set<string>();
  readonly #profiles = createBuiltinProfiles();
  /** The file's profiles by their names without the library. */
  readonly #byShortName = new Map<string, Profile[]>();
  /** Has no entry for a base that is only vendor tuning. */
  readonly #links = new Map<BaseName, Profile>();

  constructor(document?: ProfileDocument) {
    this.names = Object.freeze([...(document?.profiles ?? this.#profiles).keys()]);
    this.defaultProfile = document?.defaultProfile;
    const sections = document?.unnamed ?? [];
    const base = { name: '', file: '', line: 0, column: 0 };
    this.#unnamed = { name: '', bases: [base], sections };
    this.hasDefaults = this.defaultProfile !== undefined || sections.length > 0;
    if (!document) return;
    if (document.defaultBase) this.#links.set(base, document.defaultBase);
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
    const hint = (): string =>
      /^Builtin\w+::.*Security/.test(name)
        ? ' Weft does not take security from profiles, and will not leave it out unasked. Set the option security, and remove this base.'
        : didYouMean(bare, [...this.#profiles.keys(), ...this.#byShortName.keys()]) ||
          ' Define it, or load its file too: loadQosProfiles([path, ...]).';
    return (
      namesakes[0] ??
      this.#profiles.get(`BuiltinQosLib::${bare}`) ??
      (isVendorTuning(name) ? { name, bases: [], sections: [], isTuning: true } : undefined) ??
      `There is no QoS profile ${quote(name)}.${hint()}`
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
      const target = this.#find(base.name, profile.name);
      if (typeof target === 'string') throw errorAt(base, target);
      if (target.isTuning) {
        noteExtension(extensions, quote(base.name), base);
        continue;
      }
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

  qos<K extends EntityKind>(kind: K, profileName?: string, options: QosProfileOptions = {}): QosOf<K> {
    checkArguments(kind, profileName, options);
    if (profileName === undefined && !this.hasDefaults) {
      throw ddsError(
        'not-configured',
        'There is no default QoS profile. Name a profile, or mark one with is_default_qos="true".',
      );
    }
    const profile = profileName === undefined ? this.#unnamed : this.#find(profileName);
    if (typeof profile === 'string') throw ddsError('unknown-name', profile);
    if (profile.isTuning && !this.#warned.has(profile.name)) {
      this.#warned.add(profile.name);
      warn(`The profile ${quote(profile.name)} only tunes Connext, so it has no effect.`);
    }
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
