// Large samples between two hosts, over a link with the MTU of Ethernet.
import { fileURLToPath } from 'node:url';
import type { Case, Trial } from '../harness/cases.js';
import { during, measure } from '../harness/measure.js';
import { KiB, MiB, type Figures, type Settings } from '../harness/model.js';
import type { Player, Stage } from '../harness/stage.js';
import { readProc } from '../harness/usage.js';
import type { Part } from '../players/player.js';
import { isInstalled } from '../trials/toolchain.js';
import { DEVICE, layCable, MTU, type Host } from './cable.js';

const FRAME_RATE = 30;
/** V8 compiles a function after some thousand calls, so Weft warms up this many times as long. */
const SLOW_WARMUPS = 3;
/** Frames are counted for this many times `--seconds`, so that one frame is less than 1% of them. */
const FRAME_WINDOWS = 5;

function whyAbsent({ whyNotIsolated }: Settings, ...commands: string[]): string | undefined {
  const missing = ['nsenter', ...commands].find((command) => !isInstalled(command));
  return whyNotIsolated ?? (missing && `${missing} is not installed`);
}

function start({ settings, scratch }: Stage, host: Host, shape: Partial<Part> & { role: string }): Player {
  const part = { seconds: settings.seconds, warmup: SLOW_WARMUPS * settings.warmup, scratch, ...shape };
  const script = fileURLToPath(new URL('player.js', import.meta.url));
  return host.spawn([process.execPath, script, JSON.stringify(part)]);
}

/** Fails a run whose samples took another way. */
function checkCable(figures: Figures, host: Host, bytes: number): Figures {
  if (host.received() >= bytes / 2) return figures;
  throw new Error(`Only ${host.received()} bytes crossed the cable, for samples of ${Math.round(bytes)}.`);
}

function weftStream(size: number, offload: boolean): Trial {
  return {
    id: `weft-link-${size}${offload ? '' : '-cut'}`,
    label: offload ? 'Weft' : 'Weft, link without offload',
    peer: false,
    prepare: async (settings) => whyAbsent(settings),
    async run(stage) {
      const [from, to] = await layCable(stage, offload);
      start(stage, from, { role: 'pub', size });
      const figures = await measure(stage, [start(stage, to, { role: 'sub', size })]);
      return checkCable(figures, to, size * (figures.rate ?? 0) * stage.settings.seconds);
    },
  };
}

function weftFrames(size: number, offload: boolean): Trial {
  return {
    id: `weft-frames-${size}${offload ? '' : '-cut'}`,
    label: offload ? 'Weft' : 'Weft, link without offload',
    peer: false,
    prepare: async (settings) => whyAbsent(settings),
    async run(stage) {
      const [from, to] = await layCable(stage, offload);
      const shape = { size, rate: FRAME_RATE, seconds: FRAME_WINDOWS * stage.settings.seconds };
      start(stage, from, { ...shape, role: 'camera' });
      const viewer = start(stage, to, { ...shape, role: 'viewer' });
      await viewer.line(/^begin$/);
      // That no frame arrives is a result here, and `measure` would take it for a failure.
      const figures = JSON.parse((await viewer.line(/^end (.*)/))[1]) as Figures;
      return checkCable(figures, to, size * (figures.rate ?? 0) * shape.seconds);
    },
  };
}

/** Datagrams that fit the MTU, as Weft's do, or the largest ones, which IP cuts up and which one lost packet ruins. */
const DATAGRAMS = {
  mtu: { label: 'datagrams within the MTU', message: MTU - 28, fragment: 1344 },
  large: { label: '64 KB in IP fragments', message: 65_500, fragment: 64_000 },
};

/** Weft's socket buffers, and a send window that those hold. */
function configuration({ message, fragment }: (typeof DATAGRAMS)['mtu']): NodeJS.ProcessEnv {
  const window = Math.min(2 * MiB, Number(readProc('sys/net/core/rmem_max')) || Infinity);
  const xml = `
    <General>
      <Interfaces><NetworkInterface name="${DEVICE}"/></Interfaces>
      <AllowMulticast>spdp</AllowMulticast>
      <MaxMessageSize>${message}B</MaxMessageSize>
      <MaxRexmitMessageSize>${message}B</MaxRexmitMessageSize>
      <FragmentSize>${fragment}B</FragmentSize>
    </General>
    <Internal>
      <SocketReceiveBufferSize max="8MiB"/>
      <SocketSendBufferSize max="4MiB"/>
      <Watermarks><WhcHigh>${window}B</WhcHigh><WhcHighInit>${window}B</WhcHighInit></Watermarks>
    </Internal>`;
  return { CYCLONEDDS_URI: [xml.trim(), process.env.BENCH_CYCLONEDDS_URI].filter(Boolean).join(',') };
}

function ddsperfStream(size: number, datagrams: keyof typeof DATAGRAMS): Trial {
  return {
    id: `ddsperf-link-${size}-${datagrams}`,
    label: `Cyclone DDS, ${DATAGRAMS[datagrams].label}`,
    peer: true,
    prepare: async (settings) => whyAbsent(settings, 'ddsperf'),
    async run(stage) {
      const [from, to] = await layCable(stage);
      const command = ['ddsperf', '-1', '-Qminmatch:1', '-Qinitwait:30'];
      const env = configuration(DATAGRAMS[datagrams]);
      const sub = to.spawn([...command, 'sub'], env);
      from.spawn([...command, 'pub', 'size', `${size}`], env);
      const pattern = new RegExp(`\\] ([\\d.]+) +size ${size} total (\\d+) lost (\\d+)`);
      // It reports once a second.
      const reportAfter = async (seconds: number): Promise<number[]> => {
        for (let left = Math.ceil(seconds); left > 1; left--) await sub.line(pattern);
        return (await sub.line(pattern)).slice(1).map(Number);
      };
      const [begin, before] = await reportAfter(stage.settings.warmup);
      return during(stage, async () => {
        const [end, total, lost] = await reportAfter(stage.settings.seconds);
        if (lost > 0) throw new Error(`ddsperf lost ${lost} samples.`);
        return checkCable({ rate: (total - before) / (end - begin) }, to, size * total);
      });
    },
  };
}

function stream(name: string, title: string, size: number): Case {
  const rivals = [ddsperfStream(size, 'mtu'), ddsperfStream(size, 'large')];
  return {
    name,
    title: `UDP between hosts at MTU ${MTU}, ${title}, reliable`,
    metric: 'rate',
    trials: [weftStream(size, true), ...rivals, weftStream(size, false)],
    targets: [{ relation: '>=', bound: 2, against: { name: 'the faster ddsperf', trials: rivals } }],
  };
}

function frames(megabytes: number): Case {
  return {
    name: `link-frames-${megabytes}m`,
    title: `Best-effort frames of ${megabytes} MB that arrive, of ${FRAME_RATE} a second, with stock socket buffers`,
    metric: 'rate',
    trials: [true, false].map((offload) => weftFrames(megabytes * 1e6, offload)),
    targets: [{ relation: '>=', bound: 0.99 * FRAME_RATE }],
  };
}

export const linkCases: Case[] = [
  stream('link-64k', '64 KiB', 64 * KiB),
  stream('link-1m', '1 MiB', MiB),
  frames(2),
  frames(6),
];
