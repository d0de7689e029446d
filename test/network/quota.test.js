// A container's CPU quota, in the files of both versions of control groups. They are copies in a mount namespace.
import { execFile } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { promisify } from 'node:util';
import ava from 'ava';
import { needingNamespaces } from '../support/namespaces.js';

const test = needingNamespaces(ava);
const policy = new URL('../../dist/src/ring/waiting-policy.js', import.meta.url);

/** Whether a run of quick round trips starts polling, for a process in `group` that sees these files. */
async function polls(group, files) {
  const script = `const judge = new (await import('${policy}')).LapJudge();
    console.log(Array.from({ length: 20 }, () => judge.lapEnded(1, 0.1)).at(-1))`;
  const setUp = [
    'mount -t tmpfs tmpfs /sys/fs/cgroup; cd /sys/fs/cgroup',
    ...Object.entries(files).map(([file, text]) => `mkdir -p $(dirname ${file}); echo '${text}' > ${file}`),
    `echo '${group}' > own; mount --bind own /proc/$$/cgroup; exec "$@"`,
  ].join('; ');
  const node = [process.execPath, '--input-type=module', '-e', script];
  const { stdout } = await promisify(execFile)('unshare', ['--mount', 'sh', '-ec', setUp, 'sh', ...node]);
  return JSON.parse(stdout);
}

const v1 = (quota) => ({ 'cpu/cpu.cfs_quota_us': quota, 'cpu/cpu.cfs_period_us': 100_000 });

test('nothing polls under a quota of less than two cores', async (t) => {
  t.false(await polls('0::/', { 'cpu.max': '150000 100000' }));
  t.false(await polls('0::/pod/app', { 'pod/cpu.max': '50000 100000', 'pod/app/cpu.max': 'max 100000' }));
  t.false(await polls('3:cpu,cpuacct:/docker/abc', v1(100_000)));
});

test('a larger quota, or none, leaves that to the cores', async (t) => {
  const several = availableParallelism() > 1;
  t.is(await polls('0::/app', { 'app/cpu.max': '200000 100000', 'other/cpu.max': '1000 100000' }), several);
  t.is(await polls('3:cpu:/', v1(-1)), several);
});
