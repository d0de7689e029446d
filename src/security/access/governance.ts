// The governance document: what a domain protects, and how (DDS Security 1.1, 9.4.1.2).
import { compileGlob } from '../../core/glob.js';
import type { XmlElement } from '../../core/xml.js';
import { Refusal, type DomainRule, type Protection, type TopicRule } from '../plugins.js';
import { bodyOf, childrenOf, choiceOf, coversDomain, invalid, required, textOf } from './elements.js';

export const UNPROTECTED: Protection = { kind: 'none', origin: false };

const BOOLEANS = { TRUE: true, FALSE: false, 1: true, 0: false };
const BASIC_KINDS: Record<string, Protection> = {
  NONE: UNPROTECTED,
  SIGN: { kind: 'sign', origin: false },
  ENCRYPT: { kind: 'encrypt', origin: false },
};
const KINDS: Record<string, Protection> = {
  ...BASIC_KINDS,
  SIGN_WITH_ORIGIN_AUTHENTICATION: { kind: 'sign', origin: true },
  ENCRYPT_WITH_ORIGIN_AUTHENTICATION: { kind: 'encrypt', origin: true },
};

/** The children of these names, which must be all that there are. */
function fieldsOf(rule: XmlElement, ...names: string[]): XmlElement[] {
  childrenOf(rule, ...names);
  return names.map((name) => required(rule, name));
}

function readTopicRule(rule: XmlElement): TopicRule {
  const [topic, discovery, liveliness, read, write, metadata, data] = fieldsOf(
    rule,
    'topic_expression',
    'enable_discovery_protection',
    'enable_liveliness_protection',
    'enable_read_access_control',
    'enable_write_access_control',
    'metadata_protection_kind',
    'data_protection_kind',
  );
  return {
    expression: textOf(topic),
    fits: compileGlob(topic.text),
    protectsDiscovery: choiceOf(discovery, BOOLEANS),
    protectsLiveliness: choiceOf(liveliness, BOOLEANS),
    controls: { reader: choiceOf(read, BOOLEANS), writer: choiceOf(write, BOOLEANS) },
    metadata: choiceOf(metadata, KINDS),
    data: choiceOf(data, BASIC_KINDS),
  };
}

/** The first rule for the domain. Throws `Refusal`. */
export function readGovernance(xml: string, domainId: number): DomainRule {
  const rules = childrenOf(bodyOf(xml, 'domain_access_rules'), 'domain_rule');
  const rule = rules.find((each) => coversDomain(each, domainId));
  if (!rule) throw new Refusal('invalid', `The document has no rule for domain ${domainId}.`);
  const [, unauthenticated, join, discovery, liveliness, rtps, topics] = fieldsOf(
    rule,
    'domains',
    'allow_unauthenticated_participants',
    'enable_join_access_control',
    'discovery_protection_kind',
    'liveliness_protection_kind',
    'rtps_protection_kind',
    'topic_access_rules',
  );
  const allowsUnauthenticated = choiceOf(unauthenticated, BOOLEANS);
  if (allowsUnauthenticated && choiceOf(rtps, KINDS).kind !== 'none')
    throw invalid(rtps, 'must be NONE where unauthenticated participants are allowed');
  return {
    allowsUnauthenticated,
    controlsJoining: choiceOf(join, BOOLEANS),
    discovery: choiceOf(discovery, KINDS),
    liveliness: choiceOf(liveliness, KINDS),
    rtps: choiceOf(rtps, KINDS),
    topics: childrenOf(topics, 'topic_rule').map(readTopicRule),
  };
}
