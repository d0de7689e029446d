import base from '../../ava.config.js';
import { startingWith } from '../support/order.js';

export default {
  ...base,
  files: ['test/interop/**/*.test.js'],
  concurrency: 2,
  sortTestFiles: startingWith('bench', 'vendors', 'cli', 'ddsperf'),
  timeout: '240s',
};
