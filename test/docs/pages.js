// The manual's pages, taken apart.
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

const FENCE = /^( *)```(.*)\n([^]*?)^\1```$/gm;

function readPage(name) {
  const text = fs.readFileSync(path.join(root, name), 'utf8');
  const blocks = [...text.matchAll(FENCE)].map(({ 2: info, 3: code, index }) => {
    const [language, ...marks] = info.split(' ');
    const file = marks.find((mark) => mark.startsWith('file='))?.slice('file='.length);
    return { language, marks, file, code, line: text.slice(0, index).split('\n').length };
  });
  const prose = text.replace(FENCE, '');
  const links = [...prose.replace(/`[^`\n]*`/g, '').matchAll(/\]\(([^)\s]+)\)/g)].map(([, target]) => target);
  const anchors = [...prose.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
  return { name, blocks, links, anchors };
}

const manual = fs.readdirSync(path.join(root, 'docs')).filter((file) => file.endsWith('.md'));

export const pages = ['README.md', 'examples/README.md', ...manual.map((file) => `docs/${file}`)].map(
  readPage,
);
