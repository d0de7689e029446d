// Runs the real `weft` command.
import { spawn } from 'node:child_process';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { eventually } from '../support/domain.js';

const { bin } = createRequire(import.meta.url)('../../package.json');
export const command = fileURLToPath(new URL(`../../${bin.weft}`, import.meta.url));

/** Any control character but the line end, and those that turn text around. */
export const CONTROL = /[^\P{Cc}\n]|\p{Bidi_Control}/u;
export const HOSTILE = 'x\x1b[2J\x9b1m\x07\x7f\u202e\r';

export const READING_IDL = `module test {
  struct Reading { @key string<64> sensor; uint32 seq; double value; };
  struct Other { int64 id; };
};`;

export const jsonLines = (samples) => samples.map((sample) => `${JSON.stringify(sample)}\n`).join('');
export const parseLines = (text) =>
  text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

/** The child has `output` so far, `says(pattern)`, and `done`, a promise of the output with the exit `code`. */
export function start(t, file, args, { input, ...options } = {}) {
  const env = { ...process.env, WEFT_SCOPE: 'host', ROS_DOMAIN_ID: '' };
  const child = spawn(file, args.map(String), { env, timeout: 80_000, ...options });
  child.output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr'])
    child[name]?.setEncoding('utf8').on('data', (text) => (child.output[name] += text));
  child.stdin?.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);
  child.done = new Promise((resolve) =>
    child.on('close', (code, signal) => resolve({ ...child.output, code: code ?? signal })),
  );
  child.says = (pattern) => eventually(() => pattern.test(child.output.stdout + child.output.stderr));
  t.teardown(() => child.kill());
  return child;
}

export const weft = (t, args, options) => start(t, process.execPath, [command, ...args], options);

/** `weft` bound to the domain of `join`. */
export const weftIn =
  (t, { domainId }) =>
  (args, options) =>
    weft(t, [...args, '--domain', domainId], options);

/** A shell line in which `weft` is the command, in the domain of `join`. It fails if any part of a pipe does. */
export function shell(t, { domainId }, line) {
  const script = `weft() { "$NODE" "$WEFT" "$@" --domain ${domainId}; }; NODE=$1 WEFT=$2; ${line}`;
  const child = start(t, 'bash', ['-o', 'pipefail', '-c', script, 'bash', process.execPath, command], {
    detached: true,
  });
  child.signalAll = (signal) => process.kill(-child.pid, signal);
  t.teardown(() => child.exitCode === null && child.signalCode === null && child.signalAll('SIGTERM'));
  return child;
}

const turns = [Promise.resolve(), Promise.resolve(), Promise.resolve()];

/** Lets three tests of a file run at a time, since each starts processes that the others would starve. */
export async function takeTurn(t) {
  const turn = turns.shift();
  turns.push(new Promise((resolve) => t.teardown(resolve)));
  await turn;
}
