import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';
import { claimDomain } from '../../support/domain.js';

test('require() loads the package, and cluster workers reach each other and exit', async (t) => {
  const script = fileURLToPath(new URL('cluster.cjs', import.meta.url));
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [script, await claimDomain(t)], {
    timeout: 60_000,
  });
  t.is(stderr, '');
  t.deepEqual(
    stdout
      .trim()
      .split('\n')
      .sort()
      .map((line) => JSON.parse(line)),
    [0, 1, 2].map((id) => ({ id, heard: [0, 1, 2], oneCopy: true })),
  );
});
