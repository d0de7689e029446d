import base from '../../ava.config.js';

export default { ...base, files: ['test/network/**/*.test.js'], concurrency: 2, timeout: '240s' };
