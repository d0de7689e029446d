import { checkOptions } from '../core/checks.js';
import { ddsError } from '../core/errors.js';
import { show } from '../core/text.js';

/** How long a call may wait. */
export interface TimeoutOptions {
  /** Milliseconds. The default is `Infinity`; 0 tries once. */
  timeout?: number;
}

/** Selects the namespace of a name. */
export interface NameOptions {
  /** @internal The transport's namespace, whose files are swept once their owner is dead. */
  transport?: boolean;
}

/** An error does not offer `transport` to users. */
export function checkNameOptions(call: string, options: NameOptions, names: readonly string[]): void {
  checkOptions(call, options, options?.transport === undefined ? names : [...names, 'transport']);
}

const TIMEOUT_ONLY = ['timeout'];

/** Checks the options of a call that waits, and gives its timeout. */
export function timeoutOf(call: string, options: TimeoutOptions | undefined, known = TIMEOUT_ONLY): number {
  if (options === undefined) return Infinity;
  checkOptions(call, options, known);
  const { timeout = Infinity } = options;
  if (typeof timeout === 'number' && timeout >= 0) return timeout;
  throw ddsError(
    'invalid-argument',
    `The timeout of ${call} is ${show(timeout)}. Give milliseconds from 0 up, or Infinity.`,
  );
}
