// One subject's grant in a permissions document (DDS Security 1.1, 9.4.1.3). The first rule that fits decides.
import { compileGlob } from '../../core/glob.js';
import { quote, show } from '../../core/text.js';
import type { XmlElement } from '../../core/xml.js';
import { dateOf, labelOf } from '../pki/certificates.js';
import { spells, type DistinguishedName } from '../pki/names.js';
import { Refusal, type Access, type Permissions } from '../plugins.js';
import {
  bodyOf,
  childrenOf,
  choiceOf,
  coversDomain,
  invalid,
  optional,
  required,
  textOf,
} from './elements.js';

const ACTIONS = { writer: 'publish', reader: 'subscribe' };

interface Criterion {
  readonly allows: boolean;
  /** Such as `deny_rule 2`. */
  readonly rule: string;
  readonly action: string;
  readonly topics: readonly ((name: string) => boolean)[];
  readonly partitions: readonly string[];
}

/** What all names that fit a pattern start with. */
const stemOf = (pattern: string): string => pattern.split(/[*?[\\]/, 1)[0];
const isPattern = (name: string): boolean => stemOf(name) !== name;

// An endpoint's partition may itself be a pattern. Read as a name, `*` would fit an allowed `?` and miss a denied
// `secret`. So it is allowed only if all that it stands for surely is, and denied if any of that may be.
function contains(allowed: string, partition: string): boolean {
  if (!isPattern(partition)) return compileGlob(allowed)(partition);
  const stem = stemOf(allowed);
  return allowed === partition || (allowed === `${stem}*` && stemOf(partition).startsWith(stem));
}

function overlaps(denied: string, partition: string): boolean {
  if (compileGlob(denied)(partition) || compileGlob(partition)(denied)) return true;
  const [one, other] = [stemOf(denied), stemOf(partition)];
  return isPattern(denied) && isPattern(partition) && (one.startsWith(other) || other.startsWith(one));
}

function fits({ allows, action, topics, partitions }: Criterion, { kind, topicName, qos }: Access): boolean {
  if (action !== ACTIONS[kind] || !topics.some((topic) => topic(topicName))) return false;
  const names = qos.partition.length > 0 ? qos.partition : [''];
  return allows
    ? names.every((name) => partitions.some((allowed) => contains(allowed, name)))
    : names.some((name) => partitions.some((denied) => overlaps(denied, name)));
}

function readCriterion(element: XmlElement, allows: boolean, rule: string): Criterion {
  childrenOf(element, 'topics', 'partitions');
  const partitions = optional(element, 'partitions');
  return {
    allows,
    rule,
    action: element.name,
    topics: childrenOf(required(element, 'topics'), 'topic').map((topic) => compileGlob(textOf(topic))),
    partitions: partitions ? childrenOf(partitions, 'partition').map(textOf) : [allows ? '' : '*'],
  };
}

/** An `xs:dateTime`. One without a zone is UTC. */
function timeOf(element: XmlElement): number {
  const match = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?(Z|[+-]\d\d:\d\d)?$/.exec(textOf(element));
  const time = match ? Date.parse(match[1] ? match[0] : `${match[0]}Z`) : NaN;
  if (Number.isNaN(time)) throw invalid(element, `is ${quote(element.text)}, which is no date and time`);
  return time;
}

function validityOf(grant: XmlElement): [number, number] {
  const validity = required(grant, 'validity');
  childrenOf(validity, 'not_before', 'not_after');
  return [timeOf(required(validity, 'not_before')), timeOf(required(validity, 'not_after'))];
}

export class Grant implements Permissions {
  readonly expiresAt: number;
  readonly mayJoin: boolean;
  /** Such as `grant "a" of "CN=a"`. */
  readonly label: string;
  readonly #criteria: Criterion[] = [];
  readonly #allowsByDefault: boolean;

  /** Takes the subject's first grant that is valid now. Throws `Refusal`. */
  constructor(xml: string, subject: DistinguishedName, domainId: number, now: number) {
    const grants = childrenOf(bodyOf(xml, 'permissions'), 'grant').filter((each) => {
      const name = optional(each, 'subject_name');
      return name && spells(textOf(name), subject);
    });
    if (grants.length === 0)
      throw new Refusal('noGrant', `The document has no grant for ${labelOf(subject)}.`);
    const grant = grants.find((each) => validityOf(each)[0] <= now && now < validityOf(each)[1]) ?? grants[0];
    this.label = `grant ${quote(grant.attributes.get('name') ?? '')} of ${labelOf(subject)}`;
    const [from, until] = validityOf(grant);
    if (now < from) throw new Refusal('expired', `The ${this.label} is not valid before ${dateOf(from)}.`);
    if (now >= until) throw new Refusal('expired', `The ${this.label} expired at ${dateOf(until)}.`);
    this.expiresAt = until;

    const children = childrenOf(grant, 'subject_name', 'validity', 'allow_rule', 'deny_rule', 'default');
    const fallback = optional(grant, 'default');
    this.mayJoin = this.#allowsByDefault = fallback
      ? choiceOf(fallback, { ALLOW: true, DENY: false })
      : false;
    let isShutOut = false;
    for (const [index, rule] of children.filter(({ name }) => name.endsWith('_rule')).entries()) {
      if (!coversDomain(rule, domainId)) continue;
      const allows = rule.name === 'allow_rule';
      // Weft relays nothing, and gives no peer keys for relaying. So a <relay> grants nothing here.
      const criteria = childrenOf(rule, 'domains', 'publish', 'subscribe', 'relay').filter(
        ({ name }) => name !== 'domains',
      );
      // A deny rule with no criteria shuts the subject out of the domain.
      isShutOut ||= !allows && criteria.length === 0;
      if (isShutOut) break;
      this.mayJoin ||= allows;
      const name = `Rule ${index + 1} (${rule.name})`;
      this.#criteria.push(...criteria.map((criterion) => readCriterion(criterion, allows, name)));
    }
    if (!isShutOut) return;
    this.#allowsByDefault = false;
    this.mayJoin = this.#criteria.some(({ allows }) => allows);
  }

  whyDenied(endpoint: Access): string | undefined {
    const criterion = this.#criteria.find((each) => fits(each, endpoint));
    if (criterion?.allows ?? this.#allowsByDefault) return undefined;
    const { kind, topicName, qos } = endpoint;
    const where = qos.partition.length > 0 ? `partition ${show(qos.partition)}` : 'the default partition';
    const what = `to ${ACTIONS[kind]} ${quote(topicName)} in ${where}`;
    return criterion
      ? `${criterion.rule} in the ${this.label} forbids it ${what}.`
      : `No rule in the ${this.label} allows it ${what}, and the default is DENY.`;
  }
}
