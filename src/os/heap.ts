import { requirePackage } from '../core/location.js';
import { isAtHand } from './ffi.js';
import { throughLoadGate } from './load-gate.js';

interface Koffi {
  load(path: string): { func(declaration: string): (pad: number) => number };
}

/** Gives the C library's free pages back to the system. Returns whether it could ask: that needs koffi and glibc. */
export function releaseFreeMemory(): boolean {
  if (!isAtHand()) return false;
  try {
    const koffi = requirePackage('koffi') as Koffi;
    throughLoadGate(() => koffi.load('libc.so.6').func('int malloc_trim(size_t)'))(0);
    return true;
  } catch {
    return false;
  }
}
