import base from '../../ava.config.js';

export default { ...base, files: ['test/package/**/*.test.js'], concurrency: 1, timeout: '300s' };
