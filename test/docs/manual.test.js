// Compiles and runs the code in the manual. docs/contributing.md explains the marks on its fences.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { promisify } from 'node:util';
import test from 'ava';
import ts from 'typescript';
import { claimDomain } from '../support/domain.js';
import { pages, root } from './pages.js';

const CONFINE = new URL('confine.js', import.meta.url).href;
/** Ways to the network that do not pass through the options which confine.js sees. */
const BEYOND_CONFINEMENT = /udpLogSink|WEFT_SCOPE|new Worker|node:(child_process|cluster|dgram|net|http)/;

// Inside the package, 'weft-dds' resolves to the built declarations and bundles as it does for a user.
const folder = path.join(root, 'dist', `manual-${process.pid}`);
const blocks = pages.flatMap((page) =>
  page.blocks
    .filter(({ language, file }) => language === 'ts' || file)
    .map((block) => ({
      ...block,
      page: page.name,
      title: `${page.name}:${block.line}`,
      path: path.join(folder, page.name, block.file ?? `line-${block.line}.ts`),
    })),
);

let problems;

function describe({ file, start, messageText }) {
  const block = blocks.find((candidate) => candidate.path === file?.fileName);
  const line = block && block.line + 1 + file.getLineAndCharacterOfPosition(start).line;
  return `${block ? `${block.page}:${line}` : file?.fileName}: ${ts.flattenDiagnosticMessageText(messageText, ' ')}`;
}

test.before(() => {
  for (const block of blocks) {
    fs.mkdirSync(path.dirname(block.path), { recursive: true });
    fs.writeFileSync(block.path, block.code);
  }
  const program = ts.createProgram(
    blocks.filter(({ language }) => language === 'ts').map((block) => block.path),
    {
      strict: true,
      target: ts.ScriptTarget.ES2022,
      module: ts.ModuleKind.NodeNext,
      lib: ['lib.es2023.d.ts', 'lib.esnext.disposable.d.ts'],
      types: ['node'],
      skipLibCheck: true,
      verbatimModuleSyntax: true,
      rewriteRelativeImportExtensions: true,
    },
  );
  problems = ts.getPreEmitDiagnostics(program).map(describe);
  program.emit();
});

test.after.always(() => fs.rmSync(folder, { recursive: true, force: true }));

test.serial('every block compiles under strict', (t) => t.deepEqual(problems, []));

test.serial('every mark is known', (t) => {
  const unknown = blocks.filter(({ marks }) =>
    marks.some((mark) => !/^(no-run|with-next|file=.+)$/.test(mark)),
  );
  t.deepEqual(
    unknown.map(({ title }) => title),
    [],
  );
});

async function runTogether(t, group) {
  const env = { ...process.env, DOMAIN_ID: String(await claimDomain(t)), WEFT_SCOPE: 'host' };
  const run = async (block) => {
    if (!t.notRegex(block.code, BEYOND_CONFINEMENT, 'Mark it no-run.')) return;
    const args = ['--import', CONFINE, block.path.replace(/\.ts$/, '.js')];
    const options = { cwd: path.dirname(block.path), env, timeout: 60_000, killSignal: 'SIGKILL' };
    const { stderr } = await promisify(execFile)(process.execPath, args, options);
    t.is(stderr, '');
  };
  await Promise.all(group.map(run));
}

const waiting = [];
for (const block of blocks.filter(({ file, marks }) => !file && !marks.includes('no-run'))) {
  waiting.push(block);
  if (block.marks.includes('with-next')) continue;
  const group = waiting.splice(0);
  test.serial(`${group.map(({ title }) => title).join(' with ')} runs`, (t) => runTogether(t, group));
}

test('every relative link leads to a file, and to a heading that it has', (t) => {
  const broken = pages.flatMap(({ name, links }) =>
    links
      .filter((link) => {
        if (/^[a-z]+:/.test(link)) return false;
        const [file, anchor] = link.split('#');
        const target = file ? path.join(path.dirname(name), file) : name;
        if (anchor) return !pages.find((page) => page.name === target)?.anchors.includes(anchor);
        return !fs.existsSync(path.join(root, target));
      })
      .map((link) => `${name}: ${link}`),
  );
  t.deepEqual(broken, []);
});

test('the index lists every page, and the README of the examples every example', (t) => {
  const [, examples, ...manual] = pages;
  const index = manual.find(({ name }) => name === 'docs/README.md');
  const folders = fs.readdirSync(path.join(root, 'examples')).filter((name) => !name.includes('.'));
  const missing = [
    ...manual.filter((page) => page !== index && !index.links.includes(path.basename(page.name))),
    ...folders.filter((name) => !examples.links.some((link) => link.split('/')[0] === name)),
  ];
  t.deepEqual(missing, []);
});
