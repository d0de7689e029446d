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
    const { message, halted } = JSON.parse(stdout);
    t.regex(message, /control worker ended \(A fault\.\)/);
    t.deepEqual(halted, [true], 'the exit does not wait for the dead worker');
  });
}
