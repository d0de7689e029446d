// The measured window of a run: the receivers say when it begins and ends, and the kernel what it cost.
import { sum, type Figures } from './model.js';
import type { Player, Stage } from './stage.js';
import { cpuTime, loopbackBytes, peakMemory, residentMemory } from './usage.js';

/** The way that samples of `size` bytes are meant to travel. */
export interface Route {
  udp: boolean;
  size: number;
}

/** Of a sample's size: at least this much must cross loopback over UDP, and at most this much otherwise. */
const LEAST_OVER_UDP = 0.5;
const MOST_BESIDE_UDP = 0.1;
/** Bytes a second that discovery and heartbeats may cause. */
const BACKGROUND = 100_000;

/** Adds to the figures that `result` gives what all processes of the stage used until then. */
export async function during(stage: Stage, result: () => Promise<Figures>, route?: Route): Promise<Figures> {
  const pids = stage.players.map(({ pid }) => pid);
  const snapshot = (): { time: number; cpu: number[]; wire: number } => ({
    time: performance.now() / 1000,
    cpu: pids.map(cpuTime),
    wire: loopbackBytes(),
  });
  const before = snapshot();
  const figures = await result();
  const after = snapshot();

  // This process sees the window a little late, so the costs become rates before they meet the receivers' rate.
  const seconds = after.time - before.time;
  const shares = after.cpu.map((cpu, index) => (cpu - before.cpu[index]) / seconds);
  figures.peakMemory = sum(pids.map(peakMemory));
  figures.memory = Math.max(...pids.map(residentMemory));
  figures.coreShare = Math.max(...shares);
  const { rate } = figures;
  if (rate === undefined) return figures;
  if (!(rate > 0)) throw new Error('No sample arrived while it was measured.');
  figures.cpuPerSample = sum(shares) / rate;
  if (route && stage.settings.whyNotIsolated === undefined) {
    figures.wireBytes = (after.wire - before.wire) / seconds / rate;
    checkRoute(route, figures.wireBytes, rate);
  }
  return figures;
}

export function checkRoute({ udp, size }: Route, wireBytes: number, rate: number): void {
  if (udp ? wireBytes >= size * LEAST_OVER_UDP : wireBytes <= size * MOST_BESIDE_UDP + BACKGROUND / rate)
    return;
  throw new Error(
    `It is listed ${udp ? 'under' : 'apart from'} UDP, but ${wireBytes.toFixed(1)} bytes crossed loopback for each sample of ${size}.`,
  );
}

/** Measures players that print `begin`, and later `end` with their figures as JSON. */
export async function measure(stage: Stage, receivers: Player[], route?: Route): Promise<Figures> {
  await Promise.all(receivers.map((player) => player.line(/^begin$/)));
  const result = async (): Promise<Figures> => {
    const lines = await Promise.all(receivers.map((player) => player.line(/^end (.*)/)));
    const all = lines.map(([, json]) => JSON.parse(json) as Figures);
    return all.length === 1 ? all[0] : { rate: sum(all.map(({ rate = 0 }) => rate)) };
  };
  return during(stage, result, route);
}
