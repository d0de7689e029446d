import { startingWith } from './test/support/order.js';

export default {
  files: ['test/**/*.test.js', '!test/{endurance,interop,network,package}/**'],
  // Tests start workers and map memory, so each file gets a process of its own.
  workerThreads: false,
  concurrency: 3,
  // The longest go first, so that no core idles at the end.
  sortTestFiles: startingWith(
    'dcps/domain/process',
    'docs/manual',
    'cli/pub-sub',
    'examples/programs',
    'survival/crashes',
    'services/durability/persistent',
    'cli/inspect',
  ),
  timeout: '90s',
};
