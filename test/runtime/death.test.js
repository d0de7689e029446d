import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';
import { claimDomain, patience } from '../support/domain.js';

const script = fileURLToPath(new URL('blocked-thread.js', import.meta.url));

for (const when of ['during', 'before']) {
  test(`short blocking waits tell of a worker that dies ${when} them`, async (t) => {
    const args = [script, await claimDomain(t), when];
    const { stdout } = await promisify(execFile)(process.execPath, args, {
      ...patience,
      killSignal: 'SIGKILL',
    });
    const { message, exitTime } = JSON.parse(stdout);
    t.regex(message, /control worker ended \(A fault\.\)/);
    t.true(exitTime < 4000, 'the exit does not wait its five seconds for the dead worker');
  });
}
