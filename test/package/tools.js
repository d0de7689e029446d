// The tools that scripts/install-tools brings, and how to run a tour in one.
import path from 'node:path';
import { subpaths } from '../../scripts/subpaths.js';
import { createLab } from '../support/namespaces.js';
import { checkout, install, run, tarball } from './project.js';

await run(checkout, 'scripts/install-tools');

const folder = process.env.WEFT_TOOLS ?? path.join(checkout, 'node_modules/.cache/tools');
export const tool = (name) => path.join(folder, name);
export const npmTool = (name) => tool(`npm/node_modules/${name}`);

/** The project that most tests share. */
export const project = await install(tarball, 'lmdb@3', '--ignore-scripts');

/** What each step of programs/tour.mjs gives when all is well. */
export const WELL = {
  ping: { transport: 'sharedMemory' },
  subpaths: subpaths.map(({ specifier }) => specifier).sort(),
  idl: ['Point'],
  xml: ['L::P'],
  plugin: 'ran',
  processor: 'sample 1, free',
  persistent: 3,
};

export const only = (...steps) => Object.fromEntries(steps.map((step) => [step, WELL[step]]));

/** Runs a command in a network namespace, and resolves to its output. Fails unless it ends by itself, with 0. */
export async function succeed(t, command, { host = createLab(t).host(), ...options } = {}) {
  const { code, signal, stdout, stderr } = await host.spawn(command, {
    cwd: project,
    timeout: 150_000,
    ...options,
  }).done;
  if (code !== 0) throw new Error(`${command} ended with ${signal ?? code}.\n${stdout}\n${stderr}`);
  return stdout;
}

/** Resolves to what the steps gave. `command` starts a tour.mjs, and a plain Node in `peer` answers its ping. */
export async function tour(t, command, steps, { host = createLab(t).host(), peer = host, ...options } = {}) {
  const env = { TOUR_OPTIONS: options.env?.TOUR_OPTIONS ?? '{}' };
  if (steps.includes('ping')) peer.node('tour.mjs', ['echo'], { cwd: project, timeout: 150_000, env });
  return JSON.parse(await succeed(t, [...command, ...steps], { host, ...options }));
}

export function fellBack(t, { ping }, why) {
  t.is(ping.transport ?? ping, 'udp');
  t.regex(ping.why, why);
}
