// Strict reading of governance and permissions documents: an element that is not known could hold a restriction.
import { DdsError } from '../../core/errors.js';
import { quote } from '../../core/text.js';
import { parseXml, type XmlElement } from '../../core/xml.js';
import { Refusal } from '../plugins.js';

export function invalid({ name, line }: XmlElement, problem: string): Refusal {
  return new Refusal('invalid', `<${name}> in line ${line} of the document ${problem}.`);
}

/** The children, which must all have one of these names. */
export function childrenOf(element: XmlElement, ...names: string[]): XmlElement[] {
  const unknown = element.children.find(({ name }) => !names.includes(name));
  if (unknown) throw invalid(unknown, 'is something that Weft cannot enforce');
  return element.children;
}

export function optional(element: XmlElement, name: string): XmlElement | undefined {
  const [first, second] = element.children.filter((child) => child.name === name);
  if (second) throw invalid(second, 'is given twice');
  return first;
}

export function required(element: XmlElement, name: string): XmlElement {
  const child = optional(element, name);
  if (child) return child;
  throw invalid(element, `lacks <${name}>`);
}

export function textOf(element: XmlElement): string {
  childrenOf(element);
  return element.text;
}

export function choiceOf<T>(element: XmlElement, choices: Record<string, T>): T {
  const text = textOf(element).toUpperCase();
  if (Object.hasOwn(choices, text)) return choices[text];
  throw invalid(element, `is ${quote(element.text)}, and not one of ${Object.keys(choices).join(', ')}`);
}

/** The one element within `<dds>`. */
export function bodyOf(xml: string, name: string): XmlElement {
  try {
    const [root, second] = parseXml(xml, 'document');
    if (root?.name !== 'dds' || second)
      throw new Refusal('invalid', 'The document is not one <dds> element.');
    const body = required(root, name);
    childrenOf(root, name);
    return body;
  } catch (error) {
    throw error instanceof DdsError ? new Refusal('invalid', error.message) : error;
  }
}

function domainIdOf(element: XmlElement): number {
  if (/^\d{1,10}$/.test(textOf(element))) return Number(element.text);
  throw invalid(element, `is ${quote(element.text)}, which is no domain id`);
}

/** Whether the rule's `<domains>` have this one. */
export function coversDomain(rule: XmlElement, domainId: number): boolean {
  const covers = childrenOf(required(rule, 'domains'), 'id', 'id_range').map((entry) => {
    if (entry.name === 'id') return domainIdOf(entry) === domainId;
    if (childrenOf(entry, 'min', 'max').length === 0) throw invalid(entry, 'has neither <min> nor <max>');
    const [min, max] = [optional(entry, 'min'), optional(entry, 'max')];
    return domainId >= (min ? domainIdOf(min) : 0) && domainId <= (max ? domainIdOf(max) : Infinity);
  });
  return covers.includes(true);
}
