// `$(NAME)` in the text and attribute values of parsed XML. Because parsing is over, a value is never markup.
import { errorAt, MAX_FILE_BYTES } from '../core/source-text.js';
import { quote } from '../core/text.js';
import { childrenOf, noteExtension, type Extensions } from './xml-policies.js';
import type { XmlElement } from '../core/xml.js';

const MAX_NESTING = 16;
const UNSET =
  'is not set. Set it in the environment, in <configuration_variables> or in the variables option';
const REFERENCE = /\$\(([^()]*)(\)?)/g;
/** Inside `<profiles>`, Fast DDS's `${NAME}` is a reference too. */
const FAST_DDS_REFERENCE = /\$\(([^()]*)(\)?)|\$\{([A-Z_][A-Z\d_]*)\}/g;

/** Adds each value under its name, and under its file and name. Files may leave out the `<value>` around the list. */
function define(list: XmlElement, defined: Map<string, XmlElement>): void {
  for (const item of childrenOf(list, 'element')) {
    const [name, value] = ['name', 'value'].map((key) => item.children.find((part) => part.name === key));
    if (item.name === 'value') define(item, defined);
    else if (name && value?.children.length === 0)
      defined.set(name.text, value).set(`${value.file}\0${name.text}`, value);
    else throw errorAt(item, 'A variable needs a <name> and a <value> that hold text.');
  }
}

/**
 * Expands the members in place, and gives those that are not `<configuration_variables>`. As in Connext, the program's
 * values come before the environment, and that before the files. Only a value from a file may refer to other variables.
 *
 * An element with a variable that is not set fails when its text or attributes are read. So a
 * vendor's element, which has no effect, needs no values, and they are only named in `extensions`.
 */
export function expandVariables(
  members: readonly XmlElement[],
  extensions: Extensions,
  given: Readonly<Record<string, unknown>> = {},
): XmlElement[] {
  const defined = new Map<string, XmlElement>();
  const expanded = new Map<XmlElement, string>();
  const faults = new Map<XmlElement, () => never>();
  let size = 0;

  function valueOf(name: string, place: XmlElement, depth: number): string | undefined {
    for (const source of [given, process.env]) {
      if (Object.hasOwn(source, name) && source[name] !== undefined) return String(source[name]);
    }
    const value = defined.get(`${place.file}\0${name}`) ?? defined.get(name);
    if (!value) return undefined;
    if (depth >= MAX_NESTING) {
      throw errorAt(
        place,
        `The variable ${quote(name)} refers to itself, or nests deeper than the limit of ${MAX_NESTING}. Write its value in place.`,
      );
    }
    if (!expanded.has(value)) expanded.set(value, expand(value.text, value, REFERENCE, depth + 1));
    if (faults.has(value)) faults.set(place, faults.get(value)!);
    return expanded.get(value);
  }

  function expand(text: string, place: XmlElement, reference: RegExp, depth = 0): string {
    return text.replace(reference, (whole, name: string | undefined, end: string, braced: string) => {
      const value = end === '' ? undefined : valueOf(name ?? braced, place, depth);
      if (value === undefined && !faults.has(place)) {
        const what = quote(whole);
        const fault = end === '' ? 'is not closed. Write it as $(NAME)' : UNSET;
        noteExtension(extensions, `the unset variable ${what}`, place);
        faults.set(place, () => {
          throw errorAt(place, `The variable ${what} ${fault}.`);
        });
      }
      if ((size += value?.length ?? 0) <= MAX_FILE_BYTES) return value ?? whole;
      throw errorAt(
        place,
        `Variables expand to over the limit of ${MAX_FILE_BYTES} characters. Shorten them.`,
      );
    });
  }

  function visit(element: XmlElement, outer: RegExp): void {
    const reference = element.name === 'profiles' ? FAST_DDS_REFERENCE : outer;
    element.text = expand(element.text, element, reference).trim();
    for (const [name, value] of element.attributes)
      element.attributes.set(name, expand(value, element, reference).trim());
    const get = faults.get(element);
    if (get) Object.defineProperties(element, { text: { get }, attributes: { get } });
    for (const child of element.children) visit(child, reference);
  }

  const rest: XmlElement[] = [];
  for (const member of members) {
    if (member.name === 'configuration_variables') define(member, defined);
    else rest.push(member);
  }
  for (const member of rest) visit(member, REFERENCE);
  return rest;
}
