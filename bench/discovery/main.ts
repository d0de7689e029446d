// How long 100 participants in 10 processes, with 5 writers and 5 readers each, take to match without multicast.
//
//   npm run bench:discovery -- [--topics 50] [--runs 3] [--only weft,weft-udp,cyclone]
//
// It runs in a network namespace of its own, which has only loopback. Cyclone DDS needs cyclonedds-dev,
// cyclonedds-tools and a C compiler.
import { execFileSync, spawn, spawnSync, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const PROCESSES = 10;
const PARTICIPANTS = 10;
const WRITERS = PROCESSES * PARTICIPANTS * 5;
const TIME_LIMIT = 120_000;
/** Times Cyclone DDS's time. */
const TARGET = 1.5;
const CYCLONEDDS_URI = `<General><Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>
  <AllowMulticast>false</AllowMulticast></General>
  <Discovery><ParticipantIndex>auto</ParticipantIndex><MaxAutoParticipantIndex>15</MaxAutoParticipantIndex>
  <Peers><Peer address="127.0.0.1"/></Peers></Discovery>`;

const here = (file: string): string => fileURLToPath(new URL(file, import.meta.url));
const { values } = parseArgs({
  options: {
    topics: { type: 'string', default: '50' },
    runs: { type: 'string', default: '3' },
    only: { type: 'string' },
    isolated: { type: 'boolean' },
  },
});
const topics = Number(values.topics);

type Command = (numbers: string[]) => string[];
type Result = Record<'seconds' | 'cpu' | 'memory', number>;

function buildCyclone(): Command {
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'weft-bench-'));
  process.on('exit', () => fs.rmSync(folder, { recursive: true }));
  const source = (file: string): string => here(`../../../bench/discovery/${file}`);
  execFileSync('idlc', [source('reading.idl')], { cwd: folder });
  execFileSync('cc', ['-O2', '-I.', source('member.c'), 'reading.c', '-lddsc', '-o', 'member'], {
    cwd: folder,
  });
  return (numbers) => [path.join(folder, 'member'), ...numbers];
}

function weft(options: object): Command {
  return (numbers) => [process.execPath, here('member.js'), ...numbers, JSON.stringify(options)];
}

/** Seconds of CPU, and MiB of memory with shared pages divided among their users. */
function usage(children: ChildProcess[]): { cpu: number; memory: number } {
  const total = { cpu: 0, memory: 0 };
  for (const { pid } of children) {
    const fields = fs.readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
    total.cpu += (Number(fields[11]) + Number(fields[12])) / 100;
    total.memory +=
      Number(/^Pss:\s+(\d+)/m.exec(fs.readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'))?.[1]) / 1024;
  }
  return total;
}

async function measure(command: Command): Promise<Result> {
  const children = Array.from({ length: PROCESSES }, (_, index) => {
    const [file, ...args] = command(
      [index * PARTICIPANTS, PARTICIPANTS, topics, WRITERS / topics].map(String),
    );
    const env = { ...process.env, CYCLONEDDS_URI };
    return spawn(file, args, { env, stdio: ['pipe', 'pipe', 'inherit'], timeout: TIME_LIMIT });
  });
  const exits = children.map((child) => once(child, 'exit'));
  const outputs = children.map((child) => createInterface(child.stdout)[Symbol.asyncIterator]());
  const allSay = async (word: string): Promise<void> => {
    for (const output of outputs) {
      if ((await output.next()).value !== word) throw new Error(`A process ended before it was ${word}.`);
    }
  };
  try {
    await allSay('ready');
    const [before, start] = [usage(children), performance.now()];
    for (const child of children) child.stdin.write('\n');
    await allSay('matched');
    const seconds = (performance.now() - start) / 1000;
    const { cpu, memory } = usage(children);
    return { seconds, cpu: cpu - before.cpu, memory };
  } finally {
    for (const child of children) child.stdin.end();
    await Promise.all(exits);
  }
}

async function compare(): Promise<void> {
  if (topics % 5 !== 0 || WRITERS % topics !== 0)
    throw new Error('--topics must be 5, 10, 20, 25, 50, 100, 125, 250 or 500.');
  const contenders = {
    weft: () => weft({}),
    'weft-udp': () => weft({ sharedMemory: false }),
    cyclone: buildCyclone,
  };
  console.log(
    `${topics} topics, ${WRITERS ** 2 / topics} matches, ${os.availableParallelism()} cores; the median run`,
  );
  const chosen = Object.entries(contenders)
    .filter(([name]) => values.only?.split(',').includes(name) ?? true)
    .map(([name, prepare]) => ({ name, command: prepare(), runs: [] as Result[] }));
  if (chosen.length === 0) throw new Error(`--only takes some of ${Object.keys(contenders).join(',')}.`);
  // Each round runs every contender once, so that a slow minute of the machine falls on all alike.
  for (let run = 0; run < Number(values.runs); run++)
    for (const { command, runs } of chosen) runs.push(await measure(command));
  const times: Record<string, number> = {};
  for (const { name, runs } of chosen) {
    const { seconds, cpu, memory } = runs.sort((a, b) => a.seconds - b.seconds)[runs.length >> 1];
    console.log(
      `${name.padEnd(9)} ${seconds.toFixed(2)} s, ${cpu.toFixed(2)} s of CPU, ${memory.toFixed(0)} MiB`,
    );
    times[name] = seconds;
  }
  const ratio = times.weft / times.cyclone;
  if (Number.isNaN(ratio)) return;
  const verdict = ratio <= TARGET ? 'met' : 'MISSED';
  console.log(`${verdict}: ${ratio.toFixed(2)}x; the target is at most ${TARGET}x the time of Cyclone DDS`);
}

function isolate(): void {
  const asRoot = process.getuid?.() === 0 ? [] : ['--map-root-user'];
  const again = [process.execPath, ...process.argv.slice(1), '--isolated'];
  const script = 'ip link set lo up; exec "$@"';
  const { status } = spawnSync('unshare', [...asRoot, '--net', 'sh', '-ec', script, 'sh', ...again], {
    stdio: 'inherit',
  });
  process.exitCode = status ?? 1;
}

if (values.isolated) await compare();
else isolate();
