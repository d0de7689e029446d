// Calls and jobs between two processes: Weft's, and those of what Node services use in its place.
import { spawnSync } from 'node:child_process';
import type { Trial } from '../harness/cases.js';
import { measure } from '../harness/measure.js';
import type { Stage } from '../harness/stage.js';
import { whyAbsent } from './javascript.js';

const size = 32;
const CONTESTANTS = {
  weft: { label: 'Weft', library: undefined },
  nats: { label: 'nats, with nats-server', library: 'nats' },
  grpc: { label: '@grpc/grpc-js, Unix socket', library: '@grpc/grpc-js' },
  zeromq: { label: 'zeromq, IPC', library: 'zeromq' },
};
type Contestant = keyof typeof CONTESTANTS;

/** Debian puts the server in /usr/sbin. */
const BROKER_ENV = { PATH: `${process.env.PATH}:/usr/sbin` };

/** Resolves to its port on loopback. */
async function startBroker(stage: Stage): Promise<number> {
  const broker = stage.spawn(
    ['nats-server', '-a', '127.0.0.1', '-p', '-1', '-js', '-sd', stage.scratch],
    BROKER_ENV,
  );
  const [, port] = await broker.line(/client connections on 127\.0\.0\.1:(\d+)/);
  await broker.line(/Server is ready/);
  return Number(port);
}

/** The first role says when it is ready, and the second is measured. */
function trial(contestant: Contestant, job: string, roles: [string, string], shape: object): Trial {
  const { label, library } = CONTESTANTS[contestant];
  const weft = library === undefined;
  return {
    id: `${contestant}-${job}`,
    label,
    peer: !weft,
    async prepare() {
      if (contestant === 'nats' && spawnSync('nats-server', ['-v'], { env: BROKER_ENV }).error)
        return 'nats-server is not installed';
      return library && whyAbsent(library);
    },
    async run(stage) {
      const part = { ...shape, size, port: contestant === 'nats' ? await startBroker(stage) : 0 };
      await stage.node(`calls-${contestant}`, { ...part, role: roles[0] }, { weft }).line(/^ready$/);
      const measured = stage.node(`calls-${contestant}`, { ...part, role: roles[1] }, { weft });
      return measure(stage, [measured], weft ? { udp: false, size } : undefined);
    },
  };
}

export const calls = (contestant: Contestant, inFlight: number): Trial =>
  trial(contestant, `calls-${inFlight}`, ['server', 'client'], { inFlight });

export const pacedCalls = (contestant: Contestant, rate: number): Trial =>
  trial(contestant, `calls-paced-${rate}`, ['server', 'client'], { inFlight: 1, rate });

export const jobs = (contestant: 'weft' | 'nats'): Trial => ({
  ...trial(contestant, 'jobs', ['producer', 'worker'], {}),
  ...(contestant === 'nats' && { label: 'NATS JetStream, in memory' }),
});
