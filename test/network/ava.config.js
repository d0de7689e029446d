import base from '../../ava.config.js';
import { startingWith } from '../support/order.js';

/** These have leases and time limits, and mostly wait. They run together, before those that fill the cores. */
const timed = ['faults', 'hosts', 'shm-pause', 'topologies', 'transport', 'vendors'];

export default {
  ...base,
  files: ['test/network/**/*.test.js'],
  concurrency: 3,
  sortTestFiles: startingWith(...timed, 'storage', 'shm', 'shm-volume', 'shm-fallback', 'scale'),
  timeout: '240s',
};
