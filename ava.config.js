export default {
  files: ['test/**/*.test.js', '!test/interop/**', '!test/network/**', '!test/package/**'],
  // Tests start workers and map memory, so each file gets a process of its own.
  workerThreads: false,
  concurrency: 3,
  timeout: '90s',
};
