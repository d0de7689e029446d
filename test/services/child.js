import { fork } from 'node:child_process';
import { eventually } from '../support/domain.js';

/** Runs a module that ends with its parent. `messages` has all that it has sent, and it sends `'ready'` first. */
export async function startChild(t, url, settings) {
  const child = fork(url, [JSON.stringify(settings)], { execArgv: [] });
  const messages = [];
  t.teardown(() => child.kill('SIGKILL'));
  child.on('message', (message) => messages.push(message));
  const said = (message) => eventually(() => messages.includes(message));
  await said('ready');
  return Object.assign(child, { messages, said });
}

export function deferred() {
  const result = {};
  result.promise = new Promise((resolve) => (result.resolve = resolve));
  return result;
}

export const aborted = (signal) =>
  new Promise((resolve) =>
    signal.aborted ? resolve(signal.reason) : signal.addEventListener('abort', () => resolve(signal.reason)),
  );

export const range = (length) => Array.from({ length }, (_, index) => index);
