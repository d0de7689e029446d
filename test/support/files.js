import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';

/** Writes files into a new folder that goes when the test ends, and gives the folder. */
export function writeFiles(t, files) {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weft-files-'));
  t.teardown(() => fs.rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    fs.writeFileSync(path.join(folder, name), content);
  }
  return folder;
}

/** The messages of the warnings that `action` emits. Only for serial tests. */
export async function warningsOf(action) {
  const messages = [];
  const keep = ({ message }) => messages.push(message);
  // Earlier ones are still to be emitted.
  await new Promise(process.nextTick);
  // Node prints warnings from a listener of its own.
  const printers = process.listeners('warning');
  process.removeAllListeners('warning').on('warning', keep);
  try {
    await action();
  } finally {
    // A warning is emitted on the next tick.
    await new Promise(process.nextTick);
    process.off('warning', keep);
    for (const printer of printers) process.on('warning', printer);
  }
  return messages;
}

/** The bytes of a text as editors and systems save it. */
export function savedForms(text) {
  const utf16 = (source) => Buffer.from(source, 'utf16le');
  return {
    'UTF-8': Buffer.from(text),
    'UTF-8 with a mark': Buffer.from(`\ufeff${text}`),
    CRLF: Buffer.from(text.replaceAll('\n', '\r\n')),
    CR: Buffer.from(text.replaceAll('\n', '\r')),
    'Latin-1': Buffer.from(text, 'latin1'),
    'UTF-16LE': utf16(text),
    'UTF-16BE': utf16(text).swap16(),
    'UTF-16LE with a mark': utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`),
    'UTF-16BE with a mark': utf16(`\ufeff${text}`).swap16(),
  };
}
