// The policies of one Fast DDS profile. Each is put into DDS-XML's words, so that both formats share one reader.
import type { EntityKind, PolicyName } from './policies.js';
import type { Extensions } from './xml-policies.js';
import type { Section, Tools } from './xml-profiles.js';
import type { XmlElement } from '../core/xml.js';

/** For each element of a profile, the policy that it is or the elements that it holds. */
type Layout = ReadonlyMap<string, PolicyName | Layout>;

const layout = (entries: Record<string, PolicyName | Layout>): Layout => new Map(Object.entries(entries));

const TOPIC = layout({ historyQos: 'history', resourceLimitsQos: 'resourceLimits' });
const ENDPOINT = layout({
  topic: TOPIC,
  qos: layout({
    deadline: 'deadline',
    destination_order: 'destinationOrder',
    destinationOrder: 'destinationOrder',
    durability: 'durability',
    durabilityService: 'durabilityService',
    groupData: 'groupData',
    latencyBudget: 'latencyBudget',
    lifespan: 'lifespan',
    liveliness: 'liveliness',
    ownership: 'ownership',
    ownershipStrength: 'ownershipStrength',
    partition: 'partition',
    presentation: 'presentation',
    reliability: 'reliability',
    timeBasedFilter: 'timeBasedFilter',
    topicData: 'topicData',
    transport_priority: 'transportPriority',
    userData: 'userData',
  }),
});
const PARTICIPANT = layout({ rtps: layout({ userData: 'userData' }) });

/** Fast DDS writes bytes in hexadecimal, with dots between them. */
function toBytes(value: XmlElement, { errorAt, quote }: Tools): XmlElement {
  if (value.text === '') return value;
  const bytes = value.text.split('.').map((byte) => byte.trim());
  if (bytes.every((byte) => /^[\da-f]{1,2}$/i.test(byte)))
    return { ...value, text: `0x${bytes.join(',0x')}` };
  throw errorAt(value, `<value> is ${quote(value.text)}. Use hexadecimal bytes with dots, such as 1a.ff.`);
}

function toNames(names: XmlElement, { childrenOf, errorAt }: Tools): XmlElement {
  const children = childrenOf(names, 'name').map((item) => {
    if (item.name !== 'name') throw errorAt(item, '<names> takes only <name> children.');
    return { ...item, name: 'element' };
  });
  return { ...names, name: 'name', children };
}

function toField(policy: PolicyName, field: XmlElement, tools: Tools): XmlElement {
  if (policy === 'partition' && field.name === 'names') return toNames(field, tools);
  if (policy.endsWith('Data') && field.name === 'value') return toBytes(field, tools);
  // Fast DDS takes every limit below 1 as no limit.
  if (/^max_(samples|instances)/.test(field.name) && /^(-\d+|0+)$/.test(field.text))
    return { ...field, text: 'LENGTH_UNLIMITED' };
  return field;
}

function toPolicy(policy: PolicyName, element: XmlElement, tools: Tools): XmlElement {
  const isBare = policy === 'transportPriority' && element.children.length === 0;
  const fields = isBare ? [{ ...element, name: 'value' }] : element.children;
  return {
    ...element,
    name: tools.snakeCase(policy),
    text: isBare ? '' : element.text,
    children: fields.map((field) => toField(policy, field, tools)),
  };
}

/** The section of the profile's own entity and then, for a writer or reader, that of its publisher or subscriber. */
export function readFastDdsQos(
  kind: EntityKind,
  profile: XmlElement,
  extensions: Extensions,
  tools: Tools,
): Section[] {
  const { childrenOf, noteExtension, passOver, policiesOf, readPolicies } = tools;
  const groupKind = kind === 'writer' ? 'publisher' : kind === 'reader' ? 'subscriber' : undefined;
  const own: XmlElement[] = [];
  const group: XmlElement[] = [];

  function collect(parent: XmlElement, known: Layout): void {
    const names = [...known.keys()];
    for (const element of childrenOf(parent, names[0])) {
      const meaning = known.get(element.name);
      if (meaning === undefined) passOver(element, names, extensions);
      else if (typeof meaning !== 'string') collect(element, meaning);
      else if (policiesOf(kind).includes(meaning)) own.push(toPolicy(meaning, element, tools));
      else if (groupKind && policiesOf(groupKind).includes(meaning))
        group.push(toPolicy(meaning, element, tools));
      else noteExtension(extensions, `<${element.name}> of a ${kind}`, element);
    }
  }
  collect(profile, groupKind ? ENDPOINT : kind === 'topic' ? TOPIC : PARTICIPANT);

  function read(entity: EntityKind, policies: XmlElement[]): Section {
    try {
      return { kind: entity, bases: [], qos: readPolicies(entity, policies, extensions) };
    } catch (error) {
      // A remedy must suit Fast DDS too, whose constants lack DDS-XML's endings.
      if (error instanceof Error)
        error.message = error.message.replace(/Use one of .*/, (remedy) =>
          remedy.replace(/_[A-Z]+_QOS\b/g, ''),
        );
      throw error;
    }
  }

  const section = read(kind, own);
  // Of Fast DDS 3.6's defaults for these policies, only this differs from the specification's.
  if (kind === 'writer') section.qos.durability ??= { kind: 'transientLocal' };
  return groupKind ? [section, read(groupKind, group)] : [section];
}
