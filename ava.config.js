import { startingWith } from './test/support/order.js';

export default {
  files: ['test/**/*.test.js', '!test/interop/**', '!test/network/**', '!test/package/**'],
  // Tests start workers and map memory, so each file gets a process of its own.
  workerThreads: false,
  concurrency: 3,
  // The longest go first, so that no core idles at the end.
  sortTestFiles: startingWith(
    'dcps/process',
    'docs/manual',
    'cli/pub-sub',
    'survival/volume',
    'examples/programs',
    'survival/crashes',
    'survival/churn',
    'cli/inspect',
  ),
  timeout: '90s',
};
