// Identifiers and literals as IDL 4 spells them. Names may come from a peer, so whatever goes in, what comes
// out is one token.
import { printable } from '../core/text.js';

const KEYWORD =
  /^(abstract|alias|any|attribute|bitfield|bitmask|bitset|boolean|case|char|component|connector|const|consumes|context|custom|default|double|emits|enum|eventtype|exception|factory|false|finder|fixed|float|getraises|getter|home|import|in|inout|interface|local|long|manages|map|mirrorport|module|multiple|native|object|octet|oneway|out|port|porttype|primarykey|private|provides|public|publishes|raises|readonly|sequence|setraises|setter|short|string|struct|supports|switch|true|truncatable|typedef|typeid|typename|typeprefix|u?int(8|16|32|64)|union|unsigned|uses|valuebase|valuetype|void|wchar|wstring)$/i;

/** The name itself when IDL can spell it; otherwise with `_` and the hex code for each other character. */
export function spellable(name: string): string {
  const word = name
    .replace(/^#(?=[0-9a-f]+$)/, 'x')
    .replace(/\W/g, (char) => `_${char.charCodeAt(0).toString(16)}`);
  return word === name && !/^(\d|$)/.test(word) ? word : word.replace(/^(?![a-z])/i, 'x');
}

/** A spellable name as a token. IDL drops one leading underscore, which is how it escapes keywords. */
export function escaped(name: string): string {
  return KEYWORD.test(name) || name.startsWith('_') ? `_${name}` : name;
}

/** `wanted`, or the first of `wanted_2`, `wanted_3`… that is free. Adds it to `taken`. */
export function claim(wanted: string, taken: Set<string>): string {
  let name = wanted;
  for (let count = 2; taken.has(name); count++) name = `${wanted}_${count}`;
  taken.add(name);
  return name;
}

/** Distinct tokens for the names of one scope. Those that IDL can spell keep their spelling. */
export function tokensFor(items: readonly { name: string }[]): string[] {
  const taken = new Set(items.map(({ name }) => name));
  return items.map(({ name }) => escaped(spellable(name) === name ? name : claim(spellable(name), taken)));
}

function octal(char: string): string {
  return `\\${char.charCodeAt(0).toString(8).padStart(3, '0')}`;
}

export function stringLiteral(text: string): string {
  // A question mark could start a trigraph in a C preprocessor.
  return `"${printable(text.replace(/[^ -~\x80-\uffff]|["\\?]/g, octal))}"`;
}

export function charLiteral(char: string, wide: boolean): string {
  const code = `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const text = /[ -&(-[\]-~]/.test(char) ? char : wide ? code : octal(char);
  return `${wide ? 'L' : ''}'${text}'`;
}
