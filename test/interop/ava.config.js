import base from '../../ava.config.js';

export default { ...base, files: ['test/interop/**/*.test.js'], concurrency: 2, timeout: '240s' };
