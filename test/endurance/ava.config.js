import base from '../../ava.config.js';

export default { ...base, files: ['test/endurance/**/*.test.js'] };
