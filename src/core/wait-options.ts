import { checkOptions, refuse } from './checks.js';

/** Bounds a wait. Without either, it lasts until the entity closes. */
export interface WaitOptions {
  /** Milliseconds until the wait fails with `TIMEOUT`. */
  timeout?: number | undefined;
  /** Fails the wait with the signal's reason. */
  signal?: AbortSignal | undefined;
}

export function checkDuration(name: string, value: unknown, fallback: number): number {
  if (value === undefined) return fallback;
  return typeof value === 'number' && value >= 0 ? value : refuse(name, value, 'milliseconds, 0 or more');
}

/** Also throws the reason of a signal that is aborted already. */
export function checkWait(options: WaitOptions = {}): { timeout: number; signal: AbortSignal | undefined } {
  checkOptions('A wait', options, ['timeout', 'signal']);
  const { signal } = options;
  const timeout = checkDuration('timeout', options.timeout, Infinity);
  if (signal !== undefined && !(signal instanceof AbortSignal)) refuse('signal', signal, 'an AbortSignal');
  signal?.throwIfAborted();
  return { timeout, signal };
}
