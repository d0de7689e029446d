// Runs a function with the public API in another process or thread, and talks to it.
import { spawn } from 'node:child_process';
import { on } from 'node:events';
import { fileURLToPath } from 'node:url';
import { Worker } from 'node:worker_threads';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** This runs in the peer. */
async function main(body, data, root) {
  const { parentPort } = await import('node:worker_threads');
  const port = parentPort ?? process;
  const say = (message) => (parentPort ? port.postMessage(message) : port.send(message));
  const inbox = (await import('node:events')).on(port, 'message');
  const hear = async () => (await inbox.next()).value[0];
  const weft = await import(`${root}/dist/lib/entries/index.js`);
  const { t } = weft;
  const Probe = t.struct('test::Probe', { id: t.key(t.uint32), seq: t.uint32, body: t.bytes() });
  const log = [];
  const join = async (options) => {
    const keep = ({ message }) => log.push(message);
    const participant = await weft.createParticipant({ domainId: data.domainId, log: keep, ...options });
    return { participant, topic: participant.createTopic('topic', Probe) };
  };
  const fs = await import('node:fs');
  const { setTimeout: sleep } = await import('node:timers/promises');
  const until = async (check) => {
    while (!(await check())) await sleep(10);
  };
  if (!parentPort) process.on('disconnect', () => process.exit());
  say((await body({ ...weft, ...data, Probe, join, log, say, hear, fs, sleep, until })) ?? null);
  (parentPort ?? process.channel).unref();
}

/**
 * Calls `body(tools)`, which is sent as text and sees no outer variables. The tools are Weft's exports, `data`,
 * and what `main` adds. What it returns is its last message. `prefix` is a command that runs the process.
 */
export function peer(t, body, data, { thread = false, prefix = [], root = ROOT, flags = [] } = {}) {
  const script = `(${main})(${body}, ${JSON.stringify(data)}, ${JSON.stringify(root)})`;
  const [file, ...args] = [...prefix, process.execPath, ...flags, '-e', script];
  const child = thread
    ? new Worker(script, { eval: true, execArgv: [] })
    : spawn(file, args, { stdio: ['ignore', 1, 2, 'ipc'], serialization: 'advanced', cwd: root });
  const messages = on(child, 'message', { close: [thread ? 'exit' : 'close'] });
  const exited = new Promise((resolve) => child.once('exit', (code, signal) => resolve(signal ?? code)));
  const kill = async () => {
    void (thread ? child.terminate() : child.kill('SIGKILL'));
    return exited;
  };
  t.teardown(kill);
  return {
    child,
    exited,
    kill,
    tell: (message = true) => (thread ? child.postMessage(message) : child.send(message)),
    async next() {
      const { value, done } = await messages.next();
      if (done) throw new Error(`The peer ended with ${await exited}.`);
      return value[0];
    },
  };
}

export const transportsOf = async (participant) =>
  (await participant.diagnose()).endpoints.flatMap(({ matches }) =>
    matches.map(({ transport }) => transport),
  );
