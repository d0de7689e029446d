// How many cores this process can keep busy. A container often sees all of the host's, and may use only a share.
import fs from 'node:fs';
import { availableParallelism } from 'node:os';
import path from 'node:path';

const CGROUPS = '/sys/fs/cgroup';

function readText(file: string): string {
  try {
    return fs.readFileSync(file, 'latin1');
  } catch {
    return '';
  }
}

/** Version 2 has both numbers in one file, with `max` for no quota. Version 1 has two files, and -1. */
function quotaIn(folder: string): number {
  const text =
    readText(`${folder}/cpu.max`) ||
    readText(`${folder}/cpu.cfs_quota_us`) + readText(`${folder}/cpu.cfs_period_us`);
  const [quota, period] = text.split(/\s+/).map(Number);
  return quota > 0 && period > 0 ? quota / period : Infinity;
}

/** The least quota of this process's control group and of those above it. A container's own is mounted at the top. */
function cpuQuota(): number {
  let least = Infinity;
  for (const [, controllers, own] of readText('/proc/self/cgroup').matchAll(/^\d+:([^:\n]*):(\/.*)$/gm)) {
    if (controllers !== '' && !controllers.split(',').includes('cpu')) continue;
    const mount = controllers === '' ? CGROUPS : `${CGROUPS}/cpu`;
    for (let group = path.posix.normalize(own); ; group = path.posix.dirname(group)) {
      least = Math.min(least, quotaIn(mount + group));
      if (group === '/') break;
    }
  }
  return least;
}

let cores = 0;

/** Whole cores, and at least one. */
export function usableCores(): number {
  return (cores ||= Math.max(1, Math.floor(Math.min(availableParallelism(), cpuQuota()))));
}
