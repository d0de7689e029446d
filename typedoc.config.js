import { subpaths } from './scripts/subpaths.js';

export default {
  entryPoints: subpaths.map(({ source }) => source),
  out: 'dist/api',
  excludeExternals: true,
  excludeInternal: true,
  excludePrivate: true,
  disableSources: true,
  readme: 'none',
  validation: { notExported: false },
};
