import { ddsError, type DdsError } from '../core/errors.js';
import { quote, show } from '../core/text.js';
import type { TypeNode } from './model.js';

/** A member's name, an index, or the key of a map entry. */
export type Step = string | number | { key: unknown };

/** What is wrong with a value, and where in it. */
export interface Problem {
  readonly path: readonly Step[];
  readonly text: string;
}

const MAX_SHOWN_STEPS = 32;

function formatStep(step: Step): string {
  if (typeof step === 'number') return `[${step}]`;
  if (typeof step !== 'string') return `[${show(step.key)}]`;
  return /^[A-Za-z_$][\w$]*$/.test(step) ? `.${step}` : `[${quote(step)}]`;
}

export function describeProblem({ path, text }: Problem): string {
  const steps = path.slice(0, MAX_SHOWN_STEPS).map(formatStep).join('').replace(/^\./, '');
  const where = path.length === 0 ? 'the value' : path.length > MAX_SHOWN_STEPS ? `${steps}…` : steps;
  return `${where} ${text}`;
}

/** The error for a value at `path`, such as `pose.points[3].x`, in a sample of `root`. */
export function misfit(root: TypeNode, path: readonly Step[], text: string): DdsError {
  const type = 'name' in root ? quote(root.name) : root.kind;
  return ddsError('invalid-sample', `The sample does not fit ${type}: ${describeProblem({ path, text })}.`);
}
