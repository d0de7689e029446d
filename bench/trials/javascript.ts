// The peers that run in Node, and the codecs.
import { createRequire } from 'node:module';
import { setTimeout as delay } from 'node:timers/promises';
import { during, measure } from '../harness/measure.js';
import type { Trial } from '../harness/cases.js';

const size = 32;
const route = { udp: false, size };

export async function whyAbsent(name: string): Promise<string | undefined> {
  try {
    createRequire(import.meta.url)(name);
    return undefined;
  } catch (error) {
    return `${name} does not load (${(error as Error).message.split('\n')[0]})`;
  }
}

export function zeromq(job: 'stream' | 'rtt'): Trial {
  const [measured, other] = job === 'stream' ? ['sub', 'pub'] : ['ping', 'pong'];
  return {
    id: `zeromq-${job}`,
    label: 'zeromq, IPC',
    peer: true,
    prepare: () => whyAbsent('zeromq'),
    run(stage) {
      stage.node('zeromq', { role: other, size });
      return measure(stage, [stage.node('zeromq', { role: measured, size })], route);
    },
  };
}

export function postMessage(job: 'stream' | 'rtt'): Trial {
  const role = job === 'stream' ? 'stream' : 'ping';
  return {
    id: `postmessage-${job}`,
    label: 'postMessage, threads',
    peer: true,
    run: (stage) => measure(stage, [stage.node('post-message', { role, size })], route),
  };
}

export function codec(
  library: 'weft' | 'foxglove',
  type: 'imu' | 'strings',
  role: 'encode' | 'decode',
): Trial {
  const weft = library === 'weft';
  return {
    id: `${library}-${type}-${role}`,
    label: weft ? 'Weft' : '@foxglove/cdr',
    peer: !weft,
    prepare: weft ? undefined : () => whyAbsent('@foxglove/cdr'),
    run(stage) {
      // One thread that waits for nothing settles sooner.
      const [warmup, seconds] = [stage.settings.warmup / 2, stage.settings.seconds / 2];
      return measure(stage, [stage.node('codec', { role, library, type, warmup, seconds }, { weft })]);
    },
  };
}

export const bareNode: Trial = {
  id: 'bare-node',
  label: 'A bare Node process',
  peer: false,
  async run(stage) {
    const script = 'process.stdin.resume(); fs.writeSync(1, "ready\\n")';
    await stage.spawn([process.execPath, '-e', script]).line(/^ready$/);
    return during(stage, () => delay(100, {}));
  },
};
