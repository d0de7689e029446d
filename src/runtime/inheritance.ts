// What Weft's threads and processes get of the application's flags.
import { ddsError } from '../core/errors.js';

export interface Inheritance {
  readonly execArgv?: string[];
  readonly env?: NodeJS.ProcessEnv;
}

/** How Yarn names the hooks of Plug'n'Play in NODE_OPTIONS. Without them no package can be read. */
const YARN_HOOKS = /--(?:require|experimental-loader)[ =](?:"[^"]*\.pnp\.[^"]*"|\S*\.pnp\.\S*)/g;

/** Whether Node's permission model is on. */
export const isConfined = (): boolean => process.permission !== undefined;

/**
 * Options for `Worker` and `fork`. The application's flags and preloads are not meant for Weft's code. But with flags
 * of its own that would be outside the permission model, so there it inherits all.
 */
export function inheritance(): Inheritance {
  if (isConfined()) return {};
  const hooks = process.env.NODE_OPTIONS?.match(YARN_HOOKS) ?? [];
  return { execArgv: [], env: { ...process.env, NODE_OPTIONS: hooks.join(' ') } };
}

const NEEDS = {
  worker: ['a worker thread', '--allow-worker'],
  child: ['a child process', '--allow-child-process'],
};

/** Node's own error would not say what needed the permission. */
export function requirePermission(scope: keyof typeof NEEDS, who: string, or = ''): void {
  if (!isConfined() || process.permission.has(scope)) return;
  const [thing, flag] = NEEDS[scope];
  throw ddsError(
    'not-permitted',
    `${who} needs ${thing}, which the permission model refuses. Start Node with ${flag}${or}.`,
  );
}
