// Two hosts for one run: network namespaces that a veth pair joins. Each lives as long as a process of the stage.
import { execFileSync } from 'node:child_process';
import type { Player, Stage } from '../harness/stage.js';
import { readProc } from '../harness/usage.js';

export const DEVICE = 'eth0';
export const MTU = 1500;

export interface Host {
  spawn(command: string[], env?: NodeJS.ProcessEnv): Player;
  /** The bytes that have come in through the cable. */
  received(): number;
}

const enter = (pid: number): string[] => ['nsenter', '--target', `${pid}`, '--net'];

function ip(pid: number, ...lines: string[]): string {
  const [file, ...args] = [...enter(pid), 'ip', '-batch', '-'];
  return execFileSync(file, args, { input: lines.join('\n'), encoding: 'utf8' });
}

/**
 * A veth pair hands a segmented send over in one piece, as cards that cut and join packets in hardware do. Without
 * `offload` the kernel cuts it into packets first, and each arrives by itself.
 */
export async function layCable(stage: Stage, offload = true): Promise<[Host, Host]> {
  const holders = [0, 1].map(() => stage.spawn(['unshare', '--net', 'sh', '-c', 'echo ready; exec cat']));
  await Promise.all(holders.map((holder) => holder.line(/^ready$/)));
  const pids = holders.map(({ pid }) => pid);
  ip(pids[0], `link add name ${DEVICE} type veth peer name ${DEVICE} netns ${pids[1]}`);
  pids.forEach((pid, index) =>
    ip(
      pid,
      'link set lo up',
      `link set ${DEVICE} mtu ${MTU} ${offload ? '' : 'gso_max_segs 1'} up`,
      `address add 10.1.0.${index + 1}/24 dev ${DEVICE}`,
    ),
  );
  // The carrier shows a moment later, and until then Node does not list the interface.
  const deadline = performance.now() + 5000;
  while (!pids.every((pid) => ip(pid, `link show ${DEVICE}`).includes('state UP')))
    if (performance.now() > deadline) throw new Error('The veth pair did not come up.');
  const [first, second] = pids.map((pid): Host => ({
    spawn: (command, env) => stage.spawn([...enter(pid), ...command], env),
    received: () => Number(new RegExp(`${DEVICE}:\\s*(\\d+)`).exec(readProc(`${pid}/net/dev`))?.[1]),
  }));
  return [first, second];
}
