// XML text as a tree of elements that know their place.
import type { SaxesParser } from 'saxes';
import { requirePackage } from './location.js';
import { errorAt, MAX_FILE_BYTES, type Position } from './source-text.js';
import { printable } from './text.js';

const MAX_DEPTH = 64;
const MAX_ELEMENTS = 200_000;

export interface XmlElement extends Position {
  /** Without a namespace prefix. */
  readonly name: string;
  readonly attributes: Map<string, string>;
  readonly children: XmlElement[];
  /** Its own text, trimmed. */
  text: string;
}

function createParser(): SaxesParser {
  const saxes = requirePackage('saxes') as typeof import('saxes');
  return new saxes.SaxesParser();
}

/** Turns offsets, which must not decrease, into positions. */
function locator(text: string, file: string): (offset: number) => Position {
  let [at, line, lineStart] = [0, 1, 0];
  return (offset) => {
    for (; at < offset; at++) if (text[at] === '\n') [line, lineStart] = [line + 1, at + 1];
    return { file, line, column: at - lineStart + 1 };
  };
}

/**
 * The root elements: Fast DDS reads files with several, such as a `<license>` before the `<profiles>`.
 * Entities other than the predefined ones are never expanded. The files of a set share one `count`.
 */
export function parseXml(source: string, file: string, count = { elements: 0 }): XmlElement[] {
  const locate = locator(source, file);
  if (source.length > MAX_FILE_BYTES)
    throw errorAt(locate(0), `The XML is over the limit of ${MAX_FILE_BYTES} characters. Shorten it.`);
  // Text in a template literal starts with a line break, which XML forbids before its declaration.
  const skipped = source.length - source.trimStart().length;
  const parser = createParser();
  const offset = (): number => Math.min(skipped + parser.position, source.length);
  const open: XmlElement[] = [];
  const roots: XmlElement[] = [];

  parser.on('error', ({ message }) => {
    if (message.includes('only one root')) return;
    const reason = printable(message.replace(/^\d+:\d+: |\.$/g, '').slice(0, 200));
    throw errorAt(locate(offset() - 1), `The XML is not well-formed: ${reason}.`);
  });
  parser.on('doctype', (doctype) => {
    if (!doctype.includes('<!ENTITY')) return;
    throw errorAt(
      locate(source.indexOf('<!ENTITY')),
      'Entity declarations are not supported. Write their text in place.',
    );
  });
  parser.on('opentag', (tag) => {
    const position = locate(source.lastIndexOf('<', offset() - 1));
    if (open.length >= MAX_DEPTH)
      throw errorAt(position, `Elements nest deeper than the limit of ${MAX_DEPTH}.`);
    if (++count.elements > MAX_ELEMENTS)
      throw errorAt(position, `The XML has more than ${MAX_ELEMENTS} elements in all. Load fewer files.`);
    const element: XmlElement = {
      ...position,
      name: tag.name.slice(tag.name.indexOf(':') + 1),
      attributes: new Map(Object.entries(tag.attributes).map(([name, value]) => [name, value.trim()])),
      children: [],
      text: '',
    };
    (open.at(-1)?.children ?? roots).push(element);
    open.push(element);
  });
  const addText = (text: string): void => {
    if (open.length > 0) open[open.length - 1].text += text;
  };
  parser.on('text', addText);
  parser.on('cdata', addText);
  parser.on('closetag', () => {
    const element = open.pop()!;
    element.text = element.text.trim();
  });
  parser.write(source.slice(skipped)).close();
  return roots;
}
