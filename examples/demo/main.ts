// `npm start [-- seconds]`: one publisher process and two subscriber processes. This process only shows what they
// report. Each of them exits when its channel to this one closes, so none is left however the demo ends.
import { fork, type ChildProcess } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { count, Display } from './display.js';
import type { Report } from './reading.js';

const MAX_SECONDS = 3600;
const seconds = Number(process.argv[2] ?? 5);
if (!(seconds > 0 && seconds <= MAX_SECONDS)) {
  console.error(`The demo takes a number of seconds up to ${MAX_SECONDS}, not "${process.argv[2]}".`);
  process.exit(2);
}

// A topic of its own keeps two demos on one host apart.
const topicName = `demo/readings/${randomUUID()}`;

function start(name: string): ChildProcess {
  const env = { ...process.env, WEFT_SCOPE: undefined };
  const child = fork(new URL(`${name}.js`, import.meta.url), [topicName, String(seconds)], { env });
  return child.on('exit', (code, signal) => {
    if (code === 0) return;
    if (signal !== 'SIGINT') console.error(`The ${name} failed (${signal ?? `status ${code}`}).`);
    process.exit(signal === 'SIGINT' ? 130 : 1);
  });
}

const publisher = start('publisher');
const subscribers = [start('subscriber'), start('subscriber')];
const pids = subscribers.map(({ pid }) => pid).join(' and ');
console.log(`A publisher (process ${publisher.pid}) writes to two subscribers (${pids}) for ${seconds} s.\n`);

const display = new Display(subscribers.length);
const finals = subscribers.map(
  (subscriber, index) =>
    new Promise<Report>((resolve) => {
      subscriber.on('message', (report: Report) => {
        display.update(index, report);
        if (report.final) resolve(report);
      });
    }),
);
const [{ written }] = (await once(publisher, 'message')) as [{ written: number }];
const reports = await Promise.all(finals);

const lost = reports.reduce((total, report) => total + report.lost, 0);
console.log(`
Written:    ${count(written)} samples
Received:   ${reports.map(({ received }) => count(received)).join(' and ')}
Transport:  ${[...new Set(reports.map(({ transport }) => transport))].join(', ')}
Lost:       ${count(lost)}`);
process.exitCode = lost === 0 ? 0 : 1;
for (const child of [publisher, ...subscribers]) child.disconnect();
