// Writes docs/api-report.txt: every declaration that a user can reach, without comments. With --check it
// compares instead, so that no change to the public API goes unnoticed.
import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { subpaths } from './subpaths.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

const REPORT = 'docs/api-report.txt';
const entries = Object.fromEntries(subpaths.map(({ specifier, declarations }) => [specifier, declarations]));
const program = ts.createProgram(Object.values(entries), { module: ts.ModuleKind.NodeNext, types: [] });
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });
const reached = new Set();

const resolve = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);

function reach(symbol) {
  for (const declaration of resolve(symbol).declarations ?? []) {
    const statement = ts.findAncestor(declaration, (node) => node.parent && ts.isSourceFile(node.parent));
    const ours = path.resolve(declaration.getSourceFile().fileName).startsWith(path.resolve('dist'));
    if (!statement || !ours || reached.has(statement)) continue;
    reached.add(statement);
    walk(statement);
  }
}

function walk(node) {
  const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
  if (symbol) reach(symbol);
  ts.forEachChild(node, walk);
}

const sections = Object.entries(entries).map(([name, file]) => {
  const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
  symbols.forEach(reach);
  const lines = symbols.map(
    (symbol) => `${ts.isTypeOnlyExportDeclaration(symbol.declarations[0]) ? 'type ' : ''}${symbol.name}`,
  );
  return `// Exports of ${name}\n${lines.sort().join('\n')}`;
});
const declarations = [...reached].map((statement) =>
  printer
    .printNode(ts.EmitHint.Unspecified, statement, statement.getSourceFile())
    .replace(/^(export )?(declare )?/, '')
    .replace(/^ *#private;\n/m, '')
    .replace(/import\("[^"]*"\)\./g, ''),
);
const report = `${[...sections, '// Declarations', ...declarations.sort()].join('\n\n')}\n`;

if (!process.argv.includes('--check')) fs.writeFileSync(REPORT, report);
else if (fs.readFileSync(REPORT, 'utf8') !== report) {
  console.error(
    `The public API differs from ${REPORT}. If that is meant, run "npm run api" and commit the result.`,
  );
  process.exitCode = 1;
}
