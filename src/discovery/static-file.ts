// The JSON file of static discovery: { "version": 1, "participants": [...] }.
import { DdsError, errorFrom, messageOf } from '../core/errors.js';
import { errorAt, pathOf, readTextFile } from '../core/source-text.js';
import { printable, quote } from '../core/text.js';
import { checkRemoteParticipants, type RemoteParticipant } from './asserted.js';
import { checkObject, refuse } from '../core/checks.js';

const VERSION = 1;
const MAX_DEPTH = 32;
/** Settings in which "Infinity" is a text like any other. */
const TEXTS = new Set(['name', 'topicName', 'typeName', 'partition', 'userData', 'topicData', 'groupData']);

/** In valid JSON: a bracket, or a string and the colon that makes it a key. */
const TOKEN = /[[\]{}]|("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?/g;

type Fail = (at: number, message: string) => never;

function endsInBadToken(text: string): boolean {
  try {
    JSON.parse(text);
    return false;
  } catch (error) {
    return messageOf(error).startsWith('Unexpected token');
  }
}

function failSyntax(text: string, message: string, fail: Fail): never {
  if (!message.startsWith('Unexpected token')) {
    const [, cause, at] = /^(.*?)(?: in JSON)? at position (\d+)/.exec(message) ?? [];
    if (at === undefined) fail(text.length, 'Expected more JSON, but found the end of the file.');
    fail(Number(at), `${printable(cause)}.`);
  }
  // For this error `JSON.parse` gives no position. The shortest start of the text that has it ends there.
  let [good, bad] = [0, text.length];
  while (bad - good > 1) {
    const middle = (good + bad) >>> 1;
    if (endsInBadToken(text.slice(0, middle))) bad = middle;
    else good = middle;
  }
  fail(good, `Expected a JSON value, but found ${quote(text[good])}.`);
}

/** `JSON.parse` lets a repeated key hide the first, and takes any depth. */
function checkKeysAndDepth(text: string, fail: Fail): void {
  const open: Set<string>[] = [];
  for (const { 0: token, 1: string, 2: colon, index } of text.matchAll(TOKEN)) {
    if (colon) {
      const [key, keys] = [JSON.parse(string) as string, open[open.length - 1]];
      if (keys.has(key)) fail(index, `The key ${quote(key)} is repeated. Keep one.`);
      keys.add(key);
    } else if (token === '[' || token === '{') {
      if (open.push(new Set()) > MAX_DEPTH) fail(index, `Values nest deeper than the limit of ${MAX_DEPTH}.`);
    } else if (!string) open.pop();
  }
}

/** JSON has no infinite number. The items of a list count as being under the list's key. */
function withInfinity(value: unknown, key = ''): unknown {
  if (Array.isArray(value)) return value.map((item) => withInfinity(item, key));
  if (typeof value !== 'object' || value === null)
    return value === 'Infinity' && !TEXTS.has(key) ? Infinity : value;
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, withInfinity(item, name)]));
}

function parse(text: string, file: string): unknown {
  const fail: Fail = (at, message) => {
    const lines = text.slice(0, at).split('\n');
    throw errorAt({ file, line: lines.length, column: lines[lines.length - 1].length + 1 }, message);
  };
  let json: unknown;
  try {
    json = JSON.parse(text);
  } catch (error) {
    failSyntax(text, messageOf(error), fail);
  }
  checkKeysAndDepth(text, fail);
  return withInfinity(json);
}

/** Reads remote participants and their endpoints from a JSON file, for the `discovery.remote` option. */
export async function loadStaticDiscovery(path: string | URL): Promise<RemoteParticipant[]> {
  const file = pathOf(path);
  const json = parse(await readTextFile(file), file);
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
    throw errorFrom(cause, `${printable(file)}: `, cause);
  }
}
