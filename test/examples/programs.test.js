// The examples that need no other implementation. test/interop/examples.test.js runs the rest.
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import test from 'ava';
import { claimDomain } from '../support/domain.js';

/** Returns a function that runs an example in the test's domain, and resolves to the lines that it printed. */
async function examplesOf(t, warnings = /^$/) {
  const env = { ...process.env, DOMAIN_ID: String(await claimDomain(t)), WEFT_SCOPE: 'host' };
  return async (name, ...args) => {
    const file = fileURLToPath(new URL(`../../dist/examples/${name}.js`, import.meta.url));
    const { stdout, stderr } = await promisify(execFile)(process.execPath, [file, ...args], {
      env,
      timeout: 80_000,
    });
    t.regex(stderr, warnings);
    return stdout.trimEnd().split('\n');
  };
}

test.serial('hello world crosses from one process to another', async (t) => {
  const run = await examplesOf(t);
  const [sent, received] = await Promise.all([run('hello/publisher'), run('hello/subscriber')]);
  t.deepEqual(sent, ['Delivered 2 readings.']);
  t.deepEqual(
    received.map((line) => line.split(',')[0]),
    ['boiler is at 71.5', 'boiler is at 72.25'],
  );
});

test.serial('the worker pool does each job once', async (t) => {
  const run = await examplesOf(t);
  t.deepEqual(await run('worker-pool/main'), [
    '168 primes below 1000',
    '1229 primes below 10000',
    '9592 primes below 100000',
    '78498 primes below 1000000',
  ]);
});

test.serial(
  'all workers of the cluster come to the same state, also a late and a restarted one',
  async (t) => {
    const run = await examplesOf(t);
    t.deepEqual(
      (await run('cluster/main')).filter((line) => line.startsWith('All')),
      [
        'All 2 workers answer "open".',
        'All 3 workers answer "open".',
        ...Array(2).fill('All 3 workers answer "closed".'),
      ],
    );
  },
);

test.serial('the viewer sees each frame of the camera', async (t) => {
  const run = await examplesOf(t);
  t.deepEqual(
    (await run('camera/main')).map((line) => line.replace(/, \S+ ms old$/, '')),
    Array.from(
      { length: 30 },
      (_, index) => `frame ${index + 1}: 6220800 bytes, brightness ${8 * (index + 1)}`,
    ),
  );
});

test.serial('the filter and the join each pick one flight', async (t) => {
  const run = await examplesOf(t);
  t.deepEqual(await run('filter-join/main'), ['WF1 cruises at 36000 ft.', 'WF2 approaches Oslo at 3000 ft.']);
});

test.serial('the stress run loses nothing', async (t) => {
  const run = await examplesOf(t);
  const [summary] = await run('stress/main', '3', '5000');
  t.regex(summary, /^3 threads got 180000 samples in /);
});

test.serial('the server of the calls answers, fails and streams', async (t) => {
  const run = await examplesOf(t);
  t.deepEqual(await run('rpc/main'), [
    '1 / 8 = 0.125',
    '1 / 0 fails with handler-failed.',
    ...[101, 103, 107].map((n) => `${n} is prime.`),
  ]);
});

test.serial('the queue loses no page with its worker', async (t) => {
  // The worker that is killed may not have acknowledged the sample that brought its job.
  const unacknowledged = /^(.*"pages_Jobs" gave up \d+ samples .* Its process has ended\.\n\(Use .*\n)?$/;
  const lines = (await (await examplesOf(t, unacknowledged))('queue/main')).sort();
  t.deepEqual(
    [...new Set(lines.map((line) => line.slice(0, 15)))],
    [1, 2, 3, 4].map((n) => `Page ${n} is print`).concat('Page 5 is given'),
  );
  t.true(lines.includes('Page 3 is printed at attempt 2.'));
});

test.serial('the table has the earlier prices, and follows', async (t) => {
  const run = await examplesOf(t);
  t.deepEqual(await run('table/main'), [
    '2 prices; a pump costs 4200.',
    'pump: 4200 -> 3900',
    'valve is disposed.',
  ]);
});

test.serial('the logger prints both topics', async (t) => {
  const run = await examplesOf(t);
  t.deepEqual((await run('patterns/main')).sort(), [
    'plant/alarms {"tank":"nearly full"} -',
    'plant/tank {"percent":97} night',
  ]);
});

test.serial('both tests of the test domains pass', async (t) => {
  const run = await examplesOf(t);
  t.regex((await run('testing/main')).join('\n'), /pass 2\n. fail 0/);
});

test.serial('one trace leads through the call, the job and the sample', async (t) => {
  const names = [
    'call order',
    'process order',
    'send parcels',
    'process parcels',
    'send shipped',
    'process shipped',
  ];
  t.deepEqual(
    await (
      await examplesOf(t)
    )('otel/main'),
    names.map((name, depth) => '  '.repeat(depth) + name),
  );
});
