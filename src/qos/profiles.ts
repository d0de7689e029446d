// The calls that turn XML files or text into QoS profiles.
import { checkOptions, refuse } from '../core/checks.js';
import { errorAt, formatPosition, MAX_FILE_BYTES, pathOf, readTextFile } from '../core/source-text.js';
import { printable, quote } from '../core/text.js';
import { ProfileSet, type QosProfiles } from './profile-set.js';
import { warn, type Extensions } from './xml-policies.js';
import { membersOf, readProfiles, type FastDdsReader } from './xml-profiles.js';
import { expandVariables } from './xml-variables.js';
import { parseXml, type XmlElement } from '../core/xml.js';

export type { QosProfiles };

export interface QosFileOptions {
  /** Values for `$(NAME)`. They come before the environment, which comes before `<configuration_variables>`. */
  variables?: Readonly<Record<string, string | number | boolean | undefined>>;
}

const MAX_FILES = 256;
const MAX_NAMED_EXTENSIONS = 12;

function checkFileOptions(owner: string, options: QosFileOptions): void {
  const { variables = {} } = checkOptions(owner, options, ['variables']);
  if (Object.prototype.toString.call(variables) !== '[object Object]')
    refuse('The option variables', variables, 'a plain object');
  for (const [name, value] of Object.entries(variables as object)) {
    if (!['string', 'number', 'boolean', 'undefined'].includes(typeof value))
      refuse(`The variable ${quote(name)}`, value, 'a string, a number or a boolean');
  }
}

function warnOf(extensions: Extensions): void {
  if (extensions.size === 0) return;
  const [first] = extensions.values();
  const listed = [...extensions]
    .slice(0, MAX_NAMED_EXTENSIONS)
    .map(([what, { file, line }]) =>
      printable(`${what} (${file === first.file ? 'line ' : `${file}:`}${line})`),
    );
  const more = extensions.size > listed.length ? ` and ${extensions.size - listed.length} more` : '';
  warn(`${formatPosition(first)}: Without effect in Weft: ${listed.join(', ')}${more}.`);
}

function createSet(members: XmlElement[], options: QosFileOptions, readFastDds?: FastDdsReader): QosProfiles {
  const extensions: Extensions = new Map();
  const document = readProfiles(
    expandVariables(members, extensions, options.variables),
    extensions,
    readFastDds,
  );
  const profiles = new ProfileSet(document);
  warnOf(extensions);
  return profiles;
}

/** Reads QoS profiles from DDS-XML text. `name` stands for the file in messages. */
export function parseQosProfiles(text: string, name = '<xml>', options: QosFileOptions = {}): QosProfiles {
  if (typeof text !== 'string') refuse('The XML', text, 'a string. For a file, use loadQosProfiles');
  if (typeof name !== 'string') refuse('The name of the XML', name, 'a string. Options come third');
  checkFileOptions('parseQosProfiles', options);
  return createSet(membersOf(parseXml(text, name)), options);
}

/**
 * Reads QoS profiles from a file in DDS-XML or in Fast DDS's format, or from several files as one set. Errors give
 * the file, line and column.
 */
export async function loadQosProfiles(
  path: string | URL | readonly (string | URL)[],
  options: QosFileOptions = {},
): Promise<QosProfiles> {
  checkFileOptions('loadQosProfiles', options);
  const paths = [path].flat();
  if (paths.length === 0 || paths.length > MAX_FILES)
    refuse('The number of QoS files', paths.length, `from 1 to ${MAX_FILES}`);
  let members: XmlElement[] = [];
  let size = 0;
  const count = { elements: 0 };
  for (const file of new Set(paths.map(pathOf))) {
    const text = await readTextFile(file);
    if ((size += text.length) > MAX_FILE_BYTES) {
      const place = { file, line: 1, column: 1 };
      throw errorAt(
        place,
        `The files are over the limit of ${MAX_FILE_BYTES} characters in all. Load fewer.`,
      );
    }
    members = members.concat(membersOf(parseXml(text, file, count)));
  }
  const fastDds = members.some(({ name }) => name === 'profiles') ? await import('./fast-dds.js') : undefined;
  return createSet(members, options, fastDds?.readFastDds);
}

/** The built-in profiles alone, such as `BuiltinQosLib::Generic.StrictReliable`. */
export function builtinProfiles(): QosProfiles {
  return new ProfileSet();
}
