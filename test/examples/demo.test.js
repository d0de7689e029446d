import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import test from 'ava';

const DEMO = fileURLToPath(new URL('../../dist/examples/demo/main.js', import.meta.url));

/** The demo's processes share its output, so `closed` settles only when all of them are gone. */
function start(t, seconds) {
  const demo = spawn(process.execPath, [DEMO, seconds], { detached: true });
  t.teardown(() => demo.kill());
  const run = { demo, stdout: '', stderr: '', closed: once(demo, 'close') };
  for (const name of ['stdout', 'stderr']) demo[name].on('data', (text) => (run[name] += text));
  return run;
}

test('the demo shows rate and latency, and ends with the transport and the lost samples', async (t) => {
  const run = start(t, '0.3');
  t.deepEqual(await run.closed, [0, null], run.stderr);
  t.regex(run.stdout, /^subscriber 2 +[\d,]+ samples\/s +latency p50/m);
  t.regex(
    run.stdout,
    /^Written: +([\d,]+) samples\nReceived: +\1 and \1\nTransport: +shared memory\nLost: +0\n$/m,
  );
  t.false(run.stdout.includes('\x1b'));
  t.is(run.stderr, '');
});

test('Ctrl-C leaves no process of the demo', async (t) => {
  const run = start(t, '600');
  while (!run.stdout.includes('samples/s')) await once(run.demo.stdout, 'data');
  process.kill(-run.demo.pid, 'SIGINT');
  t.deepEqual(await run.closed, [null, 'SIGINT']);
  t.notRegex(run.stderr, /Error/);
});
