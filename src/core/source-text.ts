// The one place where a user's file (IDL, XML, JSON) becomes text.
import { isUtf8 } from 'node:buffer';
import { fileURLToPath } from 'node:url';
import { asBuffer } from './bytes.js';
import { ddsError, messageOf, type DdsError } from './errors.js';
import { printable, quote, show } from './text.js';

export const MAX_FILE_BYTES = 16 * 1024 * 1024;

/** A place in a file. Lines and columns count from 1. */
export interface Position {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

/** `file:line:column`, as editors and terminals follow it. */
export function formatPosition({ file, line, column }: Position): string {
  return `${printable(file)}:${line}:${column}`;
}

/** A failure whose message starts with its place. */
export function errorAt(position: Position, message: string): DdsError {
  return ddsError('invalid-file', `${formatPosition(position)}: ${message}`);
}

function notText(name: string, reason: string): DdsError {
  return ddsError('invalid-file', `${quote(name)} ${reason}. Save it as UTF-8 or UTF-16 text.`);
}

/** Without a mark, the zero half of ASCII characters tells the byte order. Text in 8 bits has no zeros. */
function utf16Order(bytes: Buffer): 'little' | 'big' | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'little';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'big';
  const length = Math.min(bytes.length, 1024);
  const zeros = [0, 0];
  for (let at = 0; at < length; at++) if (bytes[at] === 0) zeros[at % 2]++;
  if (Math.max(...zeros) <= length / 16) return undefined;
  return zeros[1] > zeros[0] ? 'little' : 'big';
}

/** Character by character, because a UTF-8 file with one comment pasted from an old file is common. */
function decodeMixed(bytes: Buffer): string {
  const multibyte = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}/g;
  return bytes.toString('latin1').replace(multibyte, (latin1) => {
    const raw = Buffer.from(latin1, 'latin1');
    return isUtf8(raw) ? raw.toString() : latin1;
  });
}

/** The code page that an XML declaration names. Files that claim Unicode or ASCII wrongly are read as any other. */
function decodeDeclared(bytes: Buffer, name: string): string | undefined {
  const declaration = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([\w.:-]+)/;
  const encoding = declaration.exec(bytes.toString('latin1', 0, 256))?.[1];
  if (encoding === undefined || /utf|ascii/i.test(encoding)) return undefined;
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw notText(name, `cannot be read in the encoding that it declares, ${quote(encoding)}`);
  }
}

/**
 * The text of a file in UTF-8 or UTF-16, with or without a byte-order mark, with every line end made `\n`.
 * Other XML is read in the encoding that it declares. Without one, a byte that is not UTF-8 is read as Latin-1.
 */
export function decodeText(bytes: Uint8Array, name: string): string {
  if (bytes.length > MAX_FILE_BYTES) {
    throw ddsError('too-large', `${quote(name)} is over the limit of ${MAX_FILE_BYTES} bytes. Split it.`);
  }
  const buffer = asBuffer(bytes);
  const order = utf16Order(buffer);
  let text: string;
  if (order) {
    if (buffer.length % 2) throw notText(name, 'looks like UTF-16 but ends in half a character');
    text = (order === 'big' ? Buffer.from(buffer).swap16() : buffer).toString('utf16le');
  } else {
    const body = buffer.toString('hex', 0, 3) === 'efbbbf' ? buffer.subarray(3) : buffer;
    text = isUtf8(body) ? body.toString() : (decodeDeclared(body, name) ?? decodeMixed(body));
  }
  if (text.includes('\0')) throw notText(name, 'has zero bytes, so it is binary or UTF-32');
  return text
    .replace(/^\ufeff+/, '')
    .replace(/\r+\n?/g, (ends) => (ends.endsWith('\n') ? '\n' : '\n'.repeat(ends.length)));
}

/** The path of a file that a user names by its path or by a `file:` URL. */
export function pathOf(file: string | URL): string {
  if (typeof file === 'string') return file;
  if (file instanceof URL && file.protocol === 'file:') return fileURLToPath(file);
  throw ddsError('invalid-argument', `The path is ${show(file)}. Use a string or a file: URL.`);
}

/** Reads and decodes a file. The `cause` of a failure to read is the system's error. */
export async function readTextFile(path: string): Promise<string> {
  const { createReadStream } = await import('node:fs');
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    // Counted while reading, because pipes and devices do not tell their size.
    for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) {
      chunks.push(chunk);
      size += chunk.length;
      if (size > MAX_FILE_BYTES) break;
    }
  } catch (cause) {
    const reason = printable(messageOf(cause));
    throw ddsError('unreadable-file', `Cannot read ${quote(path)} (${reason}). Check the path.`, { cause });
  }
  return decodeText(Buffer.concat(chunks), path);
}
