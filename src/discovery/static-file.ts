// The JSON file of static discovery: { "version": 1, "participants": [...] }.
import { DdsError } from '../core/errors.js';
import { errorAt, pathOf, readTextFile } from '../core/source-text.js';
import { printable, quote } from '../core/text.js';
import { checkRemoteParticipants, type RemoteParticipant } from './asserted.js';
import { checkObject, refuse } from '../core/checks.js';

const VERSION = 1;
const MAX_DEPTH = 32;
/** Settings in which "Infinity" is a text like any other. */
const TEXTS = new Set(['name', 'topicName', 'typeName', 'partition', 'userData', 'topicData', 'groupData']);

const SPACE = /[ \t\n]*/y;
const STRING = /"(?:[ !#-[\]-\uffff]+(?=["\\])|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*"/y;
const LITERAL = /true|false|null|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;

/** `JSON.parse` does not always say where it failed, and lets a repeated key hide the first. */
class Parser {
  readonly #text: string;
  readonly #file: string;
  #at = 0;

  constructor(text: string, file: string) {
    this.#text = text;
    this.#file = file;
  }

  #fail(message: string, at = this.#at): never {
    const lines = this.#text.slice(0, at).split('\n');
    throw errorAt(
      { file: this.#file, line: lines.length, column: lines[lines.length - 1].length + 1 },
      message,
    );
  }

  #expected(what: string): never {
    const found = this.#at < this.#text.length ? quote(this.#text[this.#at]) : 'the end of the file';
    return this.#fail(`Expected ${what}, but found ${found}.`);
  }

  #match(pattern: RegExp): string | undefined {
    pattern.lastIndex = this.#at;
    const token = pattern.exec(this.#text)?.[0];
    this.#at += token?.length ?? 0;
    return token;
  }

  #take(mark: string): boolean {
    this.#match(SPACE);
    if (this.#text[this.#at] !== mark) return false;
    this.#at++;
    return true;
  }

  #items(close: string, item: () => void): void {
    if (this.#take(close)) return;
    do item();
    while (this.#take(','));
    if (!this.#take(close)) this.#expected(`"," or "${close}"`);
  }

  #member(members: Map<string, unknown>, depth: number): void {
    this.#match(SPACE);
    const start = this.#at;
    const key = JSON.parse(this.#match(STRING) ?? this.#expected('a key in double quotes')) as string;
    if (members.has(key)) this.#fail(`The key ${quote(key)} is repeated. Keep one.`, start);
    if (!this.#take(':')) this.#expected('":"');
    members.set(key, this.#value(key, depth));
  }

  #value(key: string, depth: number): unknown {
    if (depth > MAX_DEPTH) this.#fail(`Values nest deeper than the limit of ${MAX_DEPTH}.`);
    if (this.#take('[')) {
      const items: unknown[] = [];
      this.#items(']', () => items.push(this.#value(key, depth + 1)));
      return items;
    }
    if (this.#take('{')) {
      const members = new Map<string, unknown>();
      this.#items('}', () => this.#member(members, depth + 1));
      return Object.fromEntries(members);
    }
    const value: unknown = JSON.parse(
      this.#match(STRING) ?? this.#match(LITERAL) ?? this.#expected('a JSON value'),
    );
    return value === 'Infinity' && !TEXTS.has(key) ? Infinity : value;
  }

  parse(): unknown {
    const value = this.#value('', 0);
    this.#match(SPACE);
    return this.#at < this.#text.length ? this.#expected('the end of the file') : value;
  }
}

/** Reads remote participants and their endpoints from a JSON file, for the `discovery.remote` option. */
export async function loadStaticDiscovery(path: string | URL): Promise<RemoteParticipant[]> {
  const file = pathOf(path);
  const json = new Parser(await readTextFile(file), file).parse();
  try {
    // The version goes first, since a later one may have other keys.
    const version = (json as { version?: unknown } | null)?.version;
    if (version !== VERSION)
      refuse('$.version', version, `${VERSION}, the only version that this Weft reads`);
    const { participants } = checkObject('$', json, ['version', 'participants']);
    if (participants === undefined) refuse('$.participants', participants, 'an array');
    return checkRemoteParticipants('$.participants', participants);
  } catch (cause) {
    if (!(cause instanceof DdsError)) throw cause;
    throw new DdsError(cause.code, `${printable(file)}: ${cause.message}`, { cause });
  }
}
