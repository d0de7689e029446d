import { builtinModules } from 'node:module';
import js from '@eslint/js';
import globals from 'globals';
import ts from 'typescript-eslint';

/** A layer imports only from itself and the layers before it. */
const layers = [
  'core',
  'types',
  'cdr',
  'xtypes',
  'idl',
  'qos',
  'filter',
  'history',
  'rtps',
  'matching',
  'negotiation',
  'discovery',
  'security',
  'os',
  'shm',
  'ring',
  'transport',
  'runtime',
  'actors',
  'dcps',
  'services',
];

function forbid(folder, regex, message) {
  return {
    files: [`src/${folder}/**`],
    rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
  };
}

/** What a browser runs. tsconfig.web.json also checks all that these import. */
const portable = [
  'src/{types,cdr,filter}/**',
  'src/core/{checks,errors,glob,plain,recent,text}.ts',
  'src/core/*.web.ts',
];
const notInBrowsers =
  'A browser runs this file. Add what it needs to core/platform.ts and core/platform.web.ts.';
const nodeGlobals = Object.keys(globals.node).filter((name) => !(name in globals.browser));

const noSleep = 'Wait for a condition, or use the clock of test/support/virtual-time.js.';

export default ts.config(
  { ignores: ['dist/'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      eqeqeq: 'error',
      'max-lines': ['error', { max: 600 }],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['**/*.ts'],
    rules: {
      '@typescript-eslint/consistent-type-imports': ['error', { disallowTypeAnnotations: false }],
      '@typescript-eslint/explicit-module-boundary-types': 'error',
    },
  },
  {
    files: ['{src,workers}/**'],
    ignores: ['src/core/errors.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'NewExpression[callee.name="DdsError"]',
          message: 'Use ddsError(reason, message), so that the error has a reason.',
        },
      ],
    },
  },
  {
    files: ['test/**/*.test.js'],
    rules: {
      'no-restricted-globals': ['error', { name: 'setTimeout', message: noSleep }],
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              regex: '^(node:)?timers(/promises)?$',
              importNames: ['default', 'setTimeout', 'scheduler'],
              message: noSleep,
            },
          ],
        },
      ],
    },
  },
  layers.map((layer, index) =>
    forbid(
      layer,
      `^(\\.\\./)+((${[...layers.slice(index + 1), 'cli'].join('|')})/|index\\.js)`,
      `${layer}/ may import only from the layers before it.`,
    ),
  ),
  forbid(
    'cli',
    `^(\\.\\./)+(?!services/rpc/index\\.js$)(${layers.join('|')})/`,
    'The command line uses the public API only.',
  ),
  // These are subpaths of the package, and show that its public API is enough to build such things.
  ['links', 'rpc', 'queue', 'table', 'otel', 'testing'].map((service) =>
    forbid(
      `services/${service}`,
      '^\\.\\./(?!links/|\\.\\./(index\\.js$|core/))',
      `services/${service}/ imports only the public API (../../index.js), core/ and services/links/.`,
    ),
  ),
  {
    files: portable,
    rules: {
      // The rule of the same name without a prefix holds the layers, and a second setting would replace the first.
      '@typescript-eslint/no-restricted-imports': [
        'error',
        { patterns: [{ regex: `^(node:.*|${builtinModules.join('|')})$`, message: notInBrowsers }] },
      ],
      'no-restricted-globals': ['error', ...nodeGlobals.map((name) => ({ name, message: notInBrowsers }))],
    },
  },
);
