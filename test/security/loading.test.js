// A program pays only for what it uses.
import fs from 'node:fs';
import test from 'ava';

/** A file, and all that it imports at once. */
function textOf(url, seen = new Set()) {
  if (seen.has(url.href)) return '';
  seen.add(url.href);
  const text = fs.readFileSync(url, 'utf8');
  const imports = [...text.matchAll(/(?:from|import)\s*"(\.[^"]+)"/g)];
  return text + imports.map(([, file]) => textOf(new URL(file, url), seen)).join('');
}

test('only the script for secured participants has the plug-ins and their libraries', (t) => {
  const marks = (file) => {
    const text = textOf(new URL(`../../dist/${file}`, import.meta.url));
    return ['DDS:Auth', 'DDS:Access', 'SessionKey', 'RelativeDistinguishedNames'].filter((mark) =>
      text.includes(mark),
    );
  };
  for (const file of [
    'lib/entries/index.js',
    'lib/entries/cli.js',
    'workers/weft-control.js',
    'workers/weft-udp.js',
  ])
    t.deepEqual(marks(file), [], file);
  t.is(marks('workers/weft-secure.js').length, 4);
});
