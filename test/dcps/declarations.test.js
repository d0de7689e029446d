import fs from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import test from 'ava';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

test('typical use compiles against the built declarations, with no cast and no any', (t) => {
  const ts = createRequire(import.meta.url)('typescript');
  const fixture = here('api.fixture.ts');
  t.true(fs.existsSync(here('../../dist/src/index.d.ts')), 'Run npm run build first.');
  const program = ts.createProgram([fixture], {
    strict: true,
    skipLibCheck: false,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2022.d.ts'],
    types: ['node'],
  });
  const ours = program.getSourceFiles().filter(({ fileName }) => !fileName.includes('/node_modules/'));
  const checker = program.getTypeChecker();
  const problems = [];
  const report = (file, start, text) =>
    problems.push(`${file.fileName}:${file.getLineAndCharacterOfPosition(start).line + 1}: ${text}`);
  for (const file of ours) {
    for (const { start, messageText } of program.getSemanticDiagnostics(file))
      report(file, start, ts.flattenDiagnosticMessageText(messageText, ' '));
    const isLoose = (node) =>
      node.kind === ts.SyntaxKind.AnyKeyword ||
      (file.fileName === fixture &&
        (ts.isAssertionExpression(node) ||
          ts.isNonNullExpression(node) ||
          ((ts.isCallExpression(node) || ts.isBindingElement(node) || ts.isParameter(node)) &&
            checker.getTypeAtLocation(node) === checker.getAnyType())));
    const visit = (node) => {
      if (isLoose(node)) report(file, node.getStart(file), 'a cast, or any');
      ts.forEachChild(node, visit);
    };
    visit(file);
  }
  t.true(ours.some(({ fileName }) => fileName.endsWith('dist/src/dcps/publication/writer.d.ts')));
  t.deepEqual(problems, []);
});

test('exported types get portable declarations, under the options of "tsc --init"', (t) => {
  const ts = createRequire(import.meta.url)('typescript');
  const fixture = here('exports.fixture.ts');
  const program = ts.createProgram([fixture], {
    strict: true,
    declaration: true,
    exactOptionalPropertyTypes: true,
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2022.d.ts'],
    types: [],
  });
  const file = program.getSourceFile(fixture);
  let declared = '';
  const { diagnostics } = program.emit(file, (_, text) => (declared = text), undefined, true);
  const problems = [...program.getSemanticDiagnostics(file), ...diagnostics];
  t.deepEqual(
    problems.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' ')),
    [],
  );
  t.regex(declared, /const Scan:/);
  t.notRegex(declared, /import\("(?!weft-dds")/);
});
