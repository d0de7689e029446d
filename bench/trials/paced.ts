// Round trips at a fixed rate: Weft's, and the floors that Node sets.
import { execFileSync } from 'node:child_process';
import type { Trial } from '../harness/cases.js';
import { measure } from '../harness/measure.js';

const size = 32;
const WAYS = {
  shm: { label: 'Weft, shared memory', udp: false },
  udp: { label: 'Weft, UDP', udp: true },
  caller: { label: "Weft, UDP, dataPath: 'caller'", udp: true, onCaller: true },
};

export function weftPaced(way: keyof typeof WAYS, rate: number): Trial {
  const { label, ...shape } = WAYS[way];
  return {
    id: `weft-paced-${way}-${rate}`,
    label,
    peer: false,
    run(stage) {
      stage.node('paced', { ...shape, role: 'pong', size }, { weft: true });
      const ping = stage.node('paced', { ...shape, role: 'ping', size, rate }, { weft: true });
      return measure(stage, [ping], { udp: shape.udp, size });
    },
  };
}

export function floor(kind: 'fifo' | 'dgram', rate: number): Trial {
  return {
    id: `bare-${kind}-${rate}`,
    label: kind === 'fifo' ? 'A bare FIFO in Node' : 'Bare node:dgram',
    peer: true,
    async run(stage) {
      if (kind === 'fifo') execFileSync('mkfifo', ['ping', 'pong'], { cwd: stage.scratch });
      await stage.node('floors', { role: `${kind}Pong`, size }).line(/^ready$/);
      return measure(stage, [stage.node('floors', { role: `${kind}Ping`, size, rate })]);
    },
  };
}
