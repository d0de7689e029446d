// Native DDS implementations multicast by default, so the benchmark starts itself again in a network namespace
// that has only loopback. It is process 1 of a PID namespace there: when it ends, so does all that it started.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import os from 'node:os';

const MARK = 'WEFT_BENCH_NAMESPACE';
const SET_UP = 'ip link set lo up multicast on; ip route add 224.0.0.0/4 dev lo; exec "$@"';

export function isIsolated(): boolean {
  return (
    process.env[MARK] !== undefined &&
    process.pid === 1 &&
    Object.keys(os.networkInterfaces()).every((name) => name === 'lo')
  );
}

/** Runs this program again in new namespaces. Gives its exit status, or the reason why that cannot be done. */
export async function runIsolated(): Promise<number | string> {
  if (process.platform !== 'linux') return 'network namespaces need Linux';
  if (process.env[MARK] !== undefined) return 'the new namespace has interfaces other than loopback';
  const env = { ...process.env, [MARK]: '1', PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  const enter = [
    ...(process.getuid?.() === 0 ? [] : ['--user', '--map-root-user']),
    ...['--net', '--mount', '--ipc', '--pid', '--mount-proc', '--kill-child'],
    ...['sh', '-ec', SET_UP, 'bench'],
  ];
  const probe = spawnSync('unshare', [...enter, 'true'], { env, encoding: 'utf8' });
  if (probe.status !== 0) return `no network namespace (${probe.error?.message ?? probe.stderr.trim()})`;

  const self = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  const child = spawn('unshare', [...enter, ...self], { env, stdio: 'inherit' });
  // unshare ignores the gentler signals while it waits.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => child.kill('SIGKILL'));
  const [code] = await once(child, 'exit');
  return code ?? 130;
}

/** Covers /dev/shm with an empty one, so that no run meets the files of another. Returns the undo. */
export function freshSharedMemory(): () => void {
  execFileSync('mount', ['-n', '-t', 'tmpfs', 'tmpfs', '/dev/shm']);
  return () => void execFileSync('umount', ['-n', '--lazy', '/dev/shm']);
}
