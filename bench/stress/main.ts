// Kills writers and readers at random instants, and checks the survivors. See docs/shared-memory.md.
import { Command, InvalidArgumentError } from 'commander';
import { Segment } from 'weft-dds/shm';
import { Members } from './members.js';
import { Board, randomOf } from './protocol.js';
import { kills, rounds, type Run } from './scenarios.js';
import { serviceKills } from './services.js';

const MAX_COUNT = 1_000_000;

function count(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= MAX_COUNT) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 0 to ${MAX_COUNT}.`);
}

const options = new Command('stress')
  .option('--kills <n>', 'writers and readers to kill, one at a time', count, 30)
  .option('--rounds <n>', 'rounds of killing every process', count, 0)
  .option('--service-kills <n>', 'servers and workers to kill, under calls and jobs', count, 10)
  .option('--seed <n>', 'decides the victims and the delays', count, 1)
  .option('--domain <id>', 'the domain, which is on loopback', count, 99)
  .parse()
  .opts<{ kills: number; rounds: number; serviceKills: number; seed: number; domain: number }>();

const name = `stress-${process.pid}`;
const members = new Members();
const began = performance.now();
let lastId = 0;
const run: Run = {
  members,
  board: Board.create(name, options.kills + 2 * options.rounds + 16),
  random: randomOf(options.seed),
  start: (part) =>
    members.start({
      id: ++lastId,
      inThread: false,
      workers: true,
      domainId: options.domain,
      board: name,
      ...part,
    }),
  progress: (text) => console.error(text),
};

process.on('exit', () => {
  members.killAll();
  Segment.delete(name);
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

try {
  const results = {
    ...(options.kills > 0 ? await kills(run, options.kills) : {}),
    ...(options.rounds > 0 ? await rounds(run, options.rounds) : {}),
    ...(options.serviceKills > 0 ? await serviceKills(options.serviceKills, options.domain, run.random) : {}),
  };
  for (const [what, value] of Object.entries(results))
    console.log(`${what.padEnd(44)}${String(value).padStart(10)}`);
  console.log(`Passed with seed ${options.seed} in ${Math.round((performance.now() - began) / 1000)} s.`);
  process.exit(0);
} catch (error) {
  console.error(`Failed with seed ${options.seed}: ${(error as Error).message}`);
  process.exit(1);
}
