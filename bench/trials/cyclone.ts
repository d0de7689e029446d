// Cyclone DDS: ddsperf over UDP, and native/cyclone.c over iceoryx.
import fs from 'node:fs';
import path from 'node:path';
import { during, measure } from '../harness/measure.js';
import type { Trial } from '../harness/cases.js';
import { median, MiB, pacedSeconds, sum, type Figures, type Settings } from '../harness/model.js';
import type { Player, Stage } from '../harness/stage.js';
import { readProc } from '../harness/usage.js';
import { build, isInstalled, pathOf } from './toolchain.js';

/** iceoryx queues 256 samples for a reader, and lets it hold as many. */
const MAX_WINDOW = 240;
const WINDOW_BYTES = 8 * MiB;
/** For the headers that Cyclone and iceoryx put before a sample. */
const CHUNK_HEADROOM = 256;

/** The datagrams and socket buffers that Weft has on loopback, and a send window that those buffers hold. */
function configuration(iceoryx: boolean): NodeJS.ProcessEnv {
  const window = Math.min(2 * MiB, Number(readProc('sys/net/core/rmem_max')) || Infinity);
  const xml = `
    <General>
      <Interfaces><NetworkInterface name="lo" multicast="true"/></Interfaces>
      <AllowMulticast>spdp</AllowMulticast>
      <MaxMessageSize>65500B</MaxMessageSize>
      <MaxRexmitMessageSize>65500B</MaxRexmitMessageSize>
      <FragmentSize>64000B</FragmentSize>
    </General>
    <Internal>
      <SocketReceiveBufferSize max="8MiB"/>
      <SocketSendBufferSize max="4MiB"/>
      <Watermarks><WhcHigh>${window}B</WhcHigh><WhcHighInit>${window}B</WhcHighInit></Watermarks>
    </Internal>
    <SharedMemory><Enable>${iceoryx}</Enable><LogLevel>warn</LogLevel></SharedMemory>`;
  return { CYCLONEDDS_URI: [xml.trim(), process.env.BENCH_CYCLONEDDS_URI].filter(Boolean).join(',') };
}

function whyAbsent({ whyNotIsolated }: Settings, command: string): string | undefined {
  return whyNotIsolated ?? (isInstalled(command) ? undefined : `${command} is not installed`);
}

type Spawn = (...command: string[]) => Player;

/** Starts iceoryx's daemon, and gives the way to start its clients. */
async function startRouDi(stage: Stage, size: number, chunks: number): Promise<Spawn> {
  // iceoryx keeps its sockets and locks in /tmp, so its processes see the run's own folder there.
  const ownTmp = ['unshare', '--mount', 'sh', '-ec', 'mount -n --bind "$0" /tmp; exec "$@"', stage.scratch];
  const spawn: Spawn = (...command) => stage.spawn([...ownTmp, ...command], configuration(true));
  const pool = `[[segment.mempool]]\nsize = ${size + CHUNK_HEADROOM}\ncount = ${chunks}\n`;
  const file = path.join(stage.scratch, 'roudi.toml');
  fs.writeFileSync(file, `[general]\nversion = 1\n[[segment]]\n${pool}`);
  await spawn('iox-roudi', '--monitoring-mode', 'off', '--config-file', file).line(/RouDi is ready/);
  return spawn;
}

/** ddsperf reports once a second, so its warm-up and its window are whole seconds. */
async function reports(player: Player, pattern: RegExp, seconds: number): Promise<number[][]> {
  const lines: number[][] = [];
  while (lines.length < Math.max(1, Math.ceil(seconds)))
    lines.push((await player.line(pattern)).slice(1).map(Number));
  return lines;
}

const ddsperf = (stage: Stage, ...mode: string[]): Player =>
  stage.spawn(['ddsperf', '-1', '-Qminmatch:1', '-Qinitwait:30', ...mode], configuration(false));

/** Reliable and keep-all, with the write batching that ddsperf turns on. */
export function ddsperfStream(size: number): Trial {
  return {
    id: `ddsperf-udp-${size}`,
    label: 'Cyclone DDS, UDP (ddsperf)',
    peer: true,
    prepare: async (settings) => whyAbsent(settings, 'ddsperf'),
    async run(stage) {
      const sub = ddsperf(stage, 'sub');
      ddsperf(stage, 'pub', 'size', `${size}`);
      const pattern = new RegExp(`\\] ([\\d.]+) +size ${size} total (\\d+) lost (\\d+)`);
      const [start, before] = (await reports(sub, pattern, stage.settings.warmup)).at(-1) as number[];
      const result = async (): Promise<Figures> => {
        const [end, total, lost] = (await reports(sub, pattern, stage.settings.seconds)).at(-1) as number[];
        if (lost > 0) throw new Error(`ddsperf lost ${lost} samples.`);
        return { rate: (total - before) / (end - start) };
      };
      return during(stage, result, { udp: true, size });
    },
  };
}

const PING_REPORT = / 50% ([\d.]+)us .* 99% ([\d.]+)us .* cnt (\d+)/;

async function pingFigures(ping: Player, seconds: number): Promise<Figures> {
  const lines = await reports(ping, PING_REPORT, seconds);
  // It prints half the round trip, and no p99.9.
  const whole = (column: number): number => (2 * median(lines.map((line) => line[column]))) / 1e6;
  return { p50: whole(0), p99: whole(1), rate: sum(lines.map((line) => line[2])) / lines.length };
}

/** At `rate` round trips a second, or back to back. */
export function ddsperfPaced(rate?: number): Trial {
  return {
    id: `ddsperf-udp-rtt${rate ? `-${rate}` : ''}`,
    label: 'Cyclone DDS, UDP (ddsperf)',
    peer: true,
    prepare: async (settings) => whyAbsent(settings, 'ddsperf'),
    async run(stage) {
      const { settings } = stage;
      const seconds = rate ? pacedSeconds(settings, rate) : settings.seconds;
      ddsperf(stage, 'pong');
      const ping = ddsperf(stage, 'ping', ...(rate ? [`${rate}Hz`] : []), 'size', '32');
      const { p50: firstP50 } = await pingFigures(ping, rate ? seconds : settings.warmup);
      const figures = await during(stage, () => pingFigures(ping, seconds), { udp: true, size: 32 });
      return rate ? { ...figures, firstP50 } : figures;
    },
  };
}

export const ddsperfRoundTrip = ddsperfPaced();

function overIceoryx(id: string, measured: string, driver: string, size: number): Trial {
  return {
    id: `cyclone-iceoryx-${id}`,
    label: 'Cyclone DDS, iceoryx',
    peer: true,
    prepare: async (settings) => whyAbsent(settings, 'iox-roudi') ?? build('cyclone'),
    async run(stage) {
      const { warmup, seconds } = stage.settings;
      const window = Math.min(MAX_WINDOW, WINDOW_BYTES / size);
      const spawn = await startRouDi(stage, size, 2 * window);
      // The cache may lie under /tmp, which these processes do not see.
      const program = path.join(stage.scratch, 'cyclone');
      fs.copyFileSync(pathOf('cyclone'), program);
      const args = [size, warmup, seconds, window, path.join(stage.scratch, 'count')].map(String);
      spawn(program, driver, ...args);
      return measure(stage, [spawn(program, measured, ...args)], { udp: false, size });
    },
  };
}

export const iceoryxStream = (size: number): Trial => overIceoryx(`${size}`, 'sub', 'pub', size);
export const iceoryxRoundTrip = overIceoryx('rtt', 'ping', 'pong', 32);
