// Bounds the work of a filter on one sample. The limits on an expression cannot, since the work on a text also
// grows with its length.

/** Made once, since a peer decides how often it is thrown. */
const EXHAUSTED = Symbol('The filter has used up its steps.');

let left = Infinity;

/** Called before the work is done, with the most that it can take. */
export function spend(steps: number): void {
  if ((left -= steps) < 0) throw EXHAUSTED;
}

/** Evaluates a compiled filter, and throws if that could take more than `steps`. */
export function withinSteps(steps: number, test: (sample: unknown) => boolean, sample: unknown): boolean {
  left = steps;
  try {
    return test(sample);
  } finally {
    left = Infinity;
  }
}
