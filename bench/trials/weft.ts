// Weft's trials: which roles of players/weft.ts meet in each.
import fs from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { during, measure } from '../harness/measure.js';
import type { Trial } from '../harness/cases.js';
import { KiB, median, type Figures } from '../harness/model.js';
import type { Player, Stage } from '../harness/stage.js';
import { peakMemory } from '../harness/usage.js';
import { memoryFile, type Part } from '../players/player.js';

type Shape = Partial<Part> & { size: number };

const SOAK_READINGS = 120;
/** An idle process works in rare bursts, so it is watched for this many times `--seconds`. */
const IDLE_WINDOWS = 3;

const start = (stage: Stage, role: string, shape: Shape): Player =>
  stage.node('weft', { ...shape, role }, { weft: true });

/** V8 compiles a function after some thousand calls. Where a second has few samples, Weft warms up this many times as long. */
const SLOW_WARMUPS = 3;

/** A trial of one process in the role `driver`, and `shape.readers` in the role that measures. */
function pair(id: string, label: string, driver: string, measured: string, shape: Shape): Trial {
  return {
    id: `weft-${id}`,
    label,
    peer: false,
    run(stage) {
      const slow = shape.udp || shape.topics || shape.size > KiB || driver === 'loanPong';
      const part = { ...shape, warmup: stage.settings.warmup * (slow ? SLOW_WARMUPS : 1) };
      start(stage, driver, part);
      const receivers = Array.from({ length: shape.readers ?? 1 }, () => start(stage, measured, part));
      return measure(stage, receivers, { udp: shape.udp ?? false, size: shape.size });
    },
  };
}

export const sharedStream = (size: number, label = 'Weft, shared memory'): Trial =>
  pair(`shm-${size}`, label, 'pub', 'sub', { size });

export const loanStream = (size: number): Trial =>
  pair(`shm-loans-${size}`, 'Weft, loans filled by a copy', 'loanPub', 'loanSub', { size });

export const bareLoanStream = (size: number): Trial =>
  pair(`shm-bare-loans-${size}`, 'Weft, loans left unfilled', 'bareLoanPub', 'loanSub', { size });

export const intoStream = (size: number): Trial =>
  pair(`shm-into-${size}`, "Weft, into the reader's buffer", 'pub', 'intoSub', { size });

export const udpStream = (size: number): Trial =>
  pair(`udp-${size}`, 'Weft, UDP', 'pub', 'sub', { size, udp: true });

export const fanOut = (readers: number): Trial =>
  pair(`readers-${readers}`, `Weft, ${readers} readers`, 'pub', 'sub', { size: 32, readers });

export const loans = (size: number, label: string): Trial =>
  pair(`loans-${size}`, label, 'loanPong', 'loanPing', { size });

export const manyTopics = (topics: number): Trial =>
  pair(`topics-${topics}`, `Weft, ${topics} topics`, 'topicsPub', 'topicsSub', { size: 32, topics });

export const service = (rate: number): Trial =>
  pair('service', 'Weft', 'pacedPub', 'service', { size: 32, rate });

export const spinRoundTrip = pair('rtt-spin', 'Weft, spinning', 'spinPong', 'spinPing', { size: 32 });
export const loopRoundTrip = pair('rtt-loop', 'Weft, event loop', 'loopPong', 'loopPing', { size: 32 });
export const udpRoundTrip = pair('rtt-udp', 'Weft, UDP', 'loopPong', 'loopPing', { size: 32, udp: true });

export const callerRoundTrip = pair('rtt-caller', "Weft, UDP, dataPath: 'caller'", 'loopPong', 'loopPing', {
  size: 32,
  udp: true,
  onCaller: true,
});

export const firstSample: Trial = {
  id: 'weft-start',
  label: 'Weft',
  peer: false,
  async run(stage) {
    await start(stage, 'greeter', { size: 32 }).line(/^ready$/);
    // The newcomer meets a writer that has been there for a while, not one that is still announcing itself.
    await delay(stage.settings.warmup * 1000);
    const newcomer = stage.node('start', { role: 'start', size: 32 }, { weft: true });
    const [, json] = await newcomer.line(/^end (.*)/);
    return { ...(JSON.parse(json) as Figures), peakMemory: peakMemory(newcomer.pid) };
  },
};

export const idle: Trial = {
  id: 'weft-idle',
  label: 'Weft, matched and idle',
  peer: false,
  async run(stage) {
    await Promise.all(
      ['idlePing', 'idlePong'].map((role) => start(stage, role, { size: 32 }).line(/^ready$/)),
    );
    await delay(stage.settings.warmup * 1000);
    return during(stage, () => delay(IDLE_WINDOWS * stage.settings.seconds * 1000, {}));
  },
};

/** Two streams at full speed, one over each transport. The first quarter is for the heaps to find their size. */
export const soak: Trial = {
  id: 'weft-soak',
  label: 'Weft, both transports',
  peer: false,
  once: true,
  async run(stage) {
    const seconds = stage.settings.soak;
    const memoryPeriod = (seconds * 1000) / SOAK_READINGS;
    const receivers = [false, true].map((udp) => {
      start(stage, 'pub', { size: 32, udp, memoryPeriod });
      return start(stage, 'sub', { size: 32, udp, seconds, memoryPeriod });
    });
    const figures = await measure(stage, receivers);
    const quarter = (values: number[], index: number): number =>
      median(values.slice((values.length * index) / 4, (values.length * (index + 1)) / 4));
    const growth = (column: number): number =>
      Math.max(
        ...stage.players.map(({ pid }) => {
          const lines = fs.readFileSync(memoryFile(stage.scratch, pid), 'utf8').trim().split('\n');
          const values = lines.map((line) => Number(line.split(' ')[column]));
          return quarter(values, 3) / quarter(values, 1) - 1;
        }),
      );
    return { ...figures, memoryGrowth: growth(0), oldMemoryGrowth: growth(1) };
  },
};
