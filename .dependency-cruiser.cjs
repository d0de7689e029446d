// `npm run lint` checks with this that no files import each other in a circle, and that the modules of dcps/ keep
// their order. ESLint checks the order of the layers in src/.

/** A module imports only from those before it. */
const modules = [
  'infrastructure',
  'topic',
  'publication',
  'subscription',
  'builtin',
  'diagnostics',
  'domain',
];

module.exports = {
  forbidden: [
    { name: 'no-circle', severity: 'error', from: {}, to: { circular: true } },
    {
      name: 'not-found',
      severity: 'error',
      from: { pathNot: '^test/package/programs/' },
      to: { couldNotResolve: true, path: '^[.]' },
    },
    ...modules.slice(0, -1).map((name, index) => ({
      name: 'dcps-order',
      severity: 'error',
      from: { path: `^src/dcps/${name}/` },
      to: { path: `^src/dcps/(${modules.slice(index + 1).join('|')})/` },
    })),
  ],
  // Imports of types count too.
  options: { tsPreCompilationDeps: true, doNotFollow: { path: '^(node_modules|dist)/' } },
};
